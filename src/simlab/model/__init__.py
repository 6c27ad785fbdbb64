"""Simulations, snapshots and their objects, as labelled xarray data."""

import simlab.model.accessor  # noqa: F401 (registers .simlab)
