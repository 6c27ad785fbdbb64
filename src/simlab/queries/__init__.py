"""Queries on a run. Each takes an Output, a Selection or a Catalog, and returns a table, a Dataset or IDs."""
