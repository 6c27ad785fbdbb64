"""The members that snapshots, halos, subhalos, regions and cutout files have in common."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from simlab.labels.arguments import Fields, Position, Quantity, field_names
from simlab.labels.chunking import Chunks
from simlab.labels.frame import Frame
from simlab.labels.variables import Units, checked_units
from simlab.model.summary import Summarised
from simlab.queries.particles.export import save
from simlab.queries.particles.frames import Centered, centered
from simlab.queries.particles.selection import Selection

S = TypeVar("S", bound=Selection, covariant=True)


class ParticleSource(Summarised[S]):
    """
    Each particle type is a Dataset over `particle`. Its fields are read when their values are used.

    Attributes
    ----------
    set of particles at one time
        a snapshot, halo, subhalo, region, centred view or cutout file.
    """

    @property
    def units(self) -> Units:
        """The units of the results, "code" or "physical". Assigning to it affects later results only."""
        return self._inner.units

    @units.setter
    def units(self, units: Units) -> None:
        self._inner.use_units(checked_units(units))

    def _summary(self) -> dict[str, object]:
        return {"units": self.units}

    @property
    def redshift(self) -> float:
        """The redshift of the particles."""
        return self._inner.source.header.redshift

    @property
    def scale_factor(self) -> float:
        """The scale factor, 1 / (1 + z)."""
        return self._inner.source.header.scale_factor

    @property
    def box_size(self) -> float:
        """The side length of the whole simulation box, in the units of `Coordinates`."""
        return self._inner.source.header.box_size * self._inner.conversion.length_factor

    @property
    def gas(self) -> xr.Dataset:
        """The gas cells or gas particles."""
        return self.particles("gas")

    @property
    def dm(self) -> xr.Dataset:
        """The dark matter particles."""
        return self.particles("dm")

    @property
    def stars(self) -> xr.Dataset:
        """The star particles, without the wind particles that are stored with them."""
        return self.particles("stars")

    @property
    def wind(self) -> xr.Dataset:
        """The wind particles. They are stored with the stars, but the catalogs count their mass as gas."""
        return self.particles("wind")

    @property
    def black_holes(self) -> xr.Dataset:
        """The black hole particles."""
        return self.particles("black_holes")

    @property
    def tracers(self) -> xr.Dataset:
        """The tracers of these particles. For a part of a snapshot, finding them reads all tracers."""
        return self.particles("tracers")

    def particles(self, kind: str | int, fields: Fields = None, *, chunks: Chunks = None) -> xr.Dataset:
        """Get the particles of one type.

        Parameters
        ----------
        kind
            "gas", "dm", "stars", "wind", "black_holes", "tracers", or the number of a type in the files.
        fields
            The names of the fields to include. The default is all fields.
        chunks
            `{}` gives Dask arrays whose blocks follow the files. A number sets the rows in each block.

        Returns
        -------
        The fields over `particle`. They are read when their values are used.
        """
        return self._inner.dataset(self._inner.source.types[kind], field_names(fields), chunks)

    def centered(
        self,
        center: Position | None = None,
        velocity: Sequence[float | str] | Quantity | xr.DataArray | np.ndarray | int | None = None,
        orient: str | float | np.ndarray | None = None,
        hubble_flow: bool = False,
    ) -> CenteredView:
        """View the particles from a centre, in a rest frame, and optionally rotated.

        Parameters
        ----------
        center
            The new origin. The default is the centre of the object or region.
        velocity
            The three components of the velocity to subtract, or 0 to subtract nothing. The default is the
            mean velocity of the stars within two half-mass radii.
        orient
            "face-on", "edge-on", an inclination in degrees, a rotation matrix or a scipy `Rotation`. The axis
            is the spin of the stars, unless you name a type, as in "gas face-on" or "gas 60 deg". The default
            keeps the axes of the box.
        hubble_flow
            Whether to add the Hubble flow to the velocities.
        """
        return CenteredView(centered(self._inner, center, velocity, orient, hubble_flow))

    def save(self, path: str | os.PathLike[str], fields: Mapping[Any, Any] | Fields = None) -> Path:
        """Write the particles to a cutout file in code units, for `simlab.open_cutout` or yt.

        Parameters
        ----------
        path
            The HDF5 file to write.
        fields
            The names of the fields for all types, or a dict such as
            `{"gas": ["Coordinates", "Masses"], "stars": None}`. The default is all stored fields. The tracers
            of a part of a snapshot are saved only if the dict names them.

        Returns
        -------
        The path of the file.
        """
        return save(self._inner, path, fields)


class CenteredView(ParticleSource[Centered]):
    """Particles in the frame of an object. `centered` returns it.

    Every vector field is transformed when it is read. A view has the additional fields `Radius` and
    `RadialVelocity`. It also has `CylindricalRadius`, `Height`, `RotationalVelocity` and `AngularMomentum`,
    which refer to its z axis.
    """

    @property
    def frame(self) -> Frame:
        """The centre, the velocity and the rotation of the view."""
        frame, conversion = self._inner.frame, self._inner.conversion
        return replace(
            frame,
            center=frame.center * conversion.length_factor,
            velocity=frame.velocity * conversion.factor(conversion.header.velocity),
            rotation=frame.rotation.copy(),
        )

    def _summary(self) -> dict[str, object]:
        frame, conversion = self.frame, self._inner.conversion
        return {
            "center": f"{_listed(frame.center)} {conversion.length.units}",
            "velocity": f"{_listed(frame.velocity)} {conversion.shown(conversion.header.velocity).units}",
            "line of sight": _listed(frame.rotation[2].round(4)),
            "frame": frame.basis + ", with the Hubble flow" * frame.hubble_flow,
            "units": self.units,
        }


def _listed(vector: np.ndarray) -> str:
    return ", ".join(f"{value + 0:.6g}" for value in vector)
