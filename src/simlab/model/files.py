"""Files that are opened without their run: cutouts, and trees downloaded from the web API."""

from __future__ import annotations

import os
from pathlib import Path

import xarray as xr

from simlab.labels.arguments import checked_path
from simlab.labels.variables import checked_units
from simlab.model.particles import ParticleSource
from simlab.model.simulation import Simulation
from simlab.model.summary import particle_counts, redshift_text
from simlab.model.unwrap import unwrap
from simlab.queries.history.tree_file import read_tree_file
from simlab.queries.particles.selection import WholeFile
from simlab.runtime.warning import warn
from simlab.storage.untrusted import check_if_shared


class Cutout(ParticleSource[WholeFile]):
    """The particles in one file. `simlab.open_cutout` returns it."""

    @property
    def path(self) -> Path:
        """The path of the file."""
        return self._inner.path

    def _summary(self) -> dict[str, object]:
        origin = {
            key: value for key, value in self._inner.attrs().items() if key.islower() and key != "periodic"
        }
        source = self._inner.source
        return {**origin, "redshift": redshift_text(source), **particle_counts(source), "units": self.units}


def open_cutout(file: str | os.PathLike[str], units: str = "code") -> Cutout:
    """Open one file of particles, without its run.

    Parameters
    ----------
    file
        A file written by `save`, a cutout from the web API, or an extract of an EAGLE region.
    units
        "code" for the values as they are stored, or "physical" for values without a and h.

    Returns
    -------
    The particles. A particle type that is not in the file is an empty Dataset.
    """
    whole = WholeFile(check_if_shared(checked_path(file)), checked_units(units))
    if (origin := whole.attrs()).get("partial") and "note" in origin:
        warn(f"{whole.path.name}: {origin['note']}")
    return Cutout(whole)


def open_tree(
    file: str | os.PathLike[str], run: str | os.PathLike[str] | Simulation | None = None, units: str = "code"
) -> xr.Dataset:
    """Open a SubLink or LHaloTree file that was downloaded from the web API.

    Parameters
    ----------
    file
        The downloaded file.
    run
        The run that the tree belongs to: a run on this machine, or the name of a public Illustris or TNG run.
        It is needed for redshifts and physical units.
    units
        "code" for the values as they are stored, or "physical" for values without a and h.

    Returns
    -------
    The fields of the tree, over `snapshot` for a single branch and over `node` for a whole tree.
    """
    return read_tree_file(file, unwrap(run) if isinstance(run, Simulation) else run, units)
