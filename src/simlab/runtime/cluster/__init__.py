"""Dask clusters: on this machine, on Slurm, or started by a hub."""
