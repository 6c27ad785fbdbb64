"""Walking merger trees, in NumPy."""
