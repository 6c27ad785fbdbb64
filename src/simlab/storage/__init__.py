"""Columns spread over chunk files, read into NumPy, and the on-disk index."""
