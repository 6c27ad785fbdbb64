"""Bringing a run here from any server of the Illustris web API."""
