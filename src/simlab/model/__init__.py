"""Simulations, snapshots and their objects, as labelled arrays."""
