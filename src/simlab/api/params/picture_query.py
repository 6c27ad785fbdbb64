"""The query of vis.png and vis.hdf5, with the public server's names and units for what they show."""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from fastapi import Depends, Query

from simlab.errors import ArgumentError
from simlab.queries.particles.physical_fields import PROTON_MASS
from simlab.units.system import KPC_IN_CM, MSUN_IN_G

PARAMETERS = ("partType", "partField", "size", "sizeType", "rotation", "nPixels", "axes", "method")
SizeType = Literal["rVirial", "r500", "rHalfMass", "rHalfMassStars", "kpc", "codeUnits", "arcsec", "arcmin"]


class Shown(NamedTuple):
    field: str
    # Whether it is summed per area. Otherwise it is a mean by mass.
    is_amount: bool = False
    # A title, a unit and the factor to it, where those are not the image's own.
    title: str | None = None
    units: str | None = None
    factor: float = 1.0
    band: str | None = None


_ATOMS = {"units": "1/cm2", "factor": MSUN_IN_G / PROTON_MASS / KPC_IN_CM**2}
_BANDS = {**{band: band for band in "UBVKgriz"}, **{f"sdss_{band}": band for band in "griz"}}
_SHOWN = {
    **dict.fromkeys(("dens", "coldens_msunkpc2", "Masses"), Shown("Masses", True)),
    "coldens": Shown("Masses", True, "Column density, in proton masses", **_ATOMS),  # type: ignore[arg-type]
    "HI": Shown("AtomicHydrogenMass", True, "H I column density", **_ATOMS),  # type: ignore[arg-type]
    **dict.fromkeys(
        ("xray_lum", "xray", "XrayLuminosity"), Shown("XrayLuminosity", True, "Free-free X-rays")
    ),
    **dict.fromkeys(("sz_yparam", "ComptonY"), Shown("ComptonY", True)),
    **{name: Shown(name, True) for name in ("NeutralHydrogenMass", "AtomicHydrogenMass")},
    "sfr_msunyrkpc2": Shown("StarFormationRate", True),
    **dict.fromkeys(("temp", "temperature"), Shown("Temperature")),
    **{
        f"stellarBand-{name}": Shown(
            "Luminosity", True, f"Absolute {band} magnitude of a pixel", "mag", band=band
        )
        for name, band in _BANDS.items()
    },
}


@dataclass
class _Picture:
    ptype: Annotated[Literal["gas", "dm", "stars"], Query(alias="partType")] = "gas"
    field: Annotated[
        str,
        Query(
            alias="partField",
            description="dens or coldens_msunkpc2 for surface density; coldens or HI for atoms per cm2; xray_lum; "
            "sz_yparam; sfr_msunyrkpc2; stellarBand-sdss_r and the like for magnitudes; stellarComp for starlight "
            "in i, r and g; or temp or any particle field for its mass-weighted mean.",
        ),
    ] = "dens"
    size: Annotated[
        float | None, Query(ge=1e-3, le=1e6, description="The width. By default the whole object is shown.")
    ] = None
    size_type: Annotated[
        SizeType, Query(alias="sizeType", description="The unit of size; kpc are physical.")
    ] = "rVirial"
    rotation: Literal["face-on", "edge-on"] | None = None
    pixels: Annotated[int, Query(alias="nPixels", ge=1, le=2048)] = 512
    axes: Annotated[
        Literal["0,1", "1,0", "0,2", "2,0", "1,2", "2,1"],
        Query(description="The horizontal and the vertical axis, after any rotation."),
    ] = "0,1"
    method: Annotated[
        Literal["sphMap", "sphMap_subhalo", "histo"] | None,
        Query(
            description="sphMap shows the whole halo, sphMap_subhalo the subhalo or central alone, and histo the "
            "whole halo as points. By default the object's own members are shown."
        ),
    ] = None

    @property
    def is_color(self) -> bool:
        return self.field.startswith("stellarComp")

    @property
    def shown(self) -> Shown:
        if self.field.startswith("stellarBand") and self.field not in _SHOWN:
            known = ", ".join(f"stellarBand-{name}" for name in _BANDS)
            raise ArgumentError(
                f"{self.field[:100]} needs the stars' spectra, but snapshots hold only rest-frame magnitudes. "
                f"Use one of {known}."
            )
        return _SHOWN.get(self.field, Shown(self.field))

    @property
    def kind(self) -> str:
        """Light always comes from the stars, whatever partType says."""
        return "stars" if self.field.startswith(("stellarComp", "stellarBand")) else self.ptype


PictureQuery = Annotated[_Picture, Depends()]
