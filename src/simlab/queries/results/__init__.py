"""Measurements of many objects: running them, checkpoints, and publishing."""
