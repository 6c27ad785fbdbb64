"""The fields of SWIFT, HBT-HERONS and SOAP under TNG's names, where the two mean the same thing."""

from collections.abc import Mapping

from simlab.formats.conversions import converted
from simlab.formats.header import Header
from simlab.formats.swift.headers import field_table_for
from simlab.formats.table import Field
from simlab.storage.columns import Column

# TNG's name, then theirs. Of several, the first that is there is taken.
Names = Mapping[str, tuple[str, ...]]

PARTICLES: Names = {
    "Masses": ("DynamicalMasses",),
    "Density": ("Densities",),
    "InternalEnergy": ("InternalEnergies",),
    "Potential": ("Potentials",),
    "Temperature": ("Temperatures",),
    "StarFormationRate": ("StarFormationRates",),
    "GFM_Metallicity": ("MetalMassFractions",),
    "GFM_InitialMass": ("InitialMasses",),
    "GFM_StellarFormationTime": ("BirthScaleFactors",),
}
BLACK_HOLES: Names = {"BH_Mass": ("SubgridMasses",), "BH_Mdot": ("AccretionRates",)}
FOF: Names = {"GroupCM": ("Centres",), "GroupMass": ("Masses",), "GroupLen": ("Sizes",)}
# A halo's fields that SOAP stores in the row of its central.
SPHERES: Names = {
    f"Group_{letter}_{ours}": (f"SO/{theirs}/{name}",)
    for ours, theirs in {
        "Crit200": "200_crit",
        "Crit500": "500_crit",
        "Mean200": "200_mean",
        "TopHat200": "BN98",
    }.items()
    for letter, name in (("M", "TotalMass"), ("R", "SORadius"))
}
FOF_IN_SOAP: Names = {"GroupMass": ("InputHalos/FOF/Masses",), "GroupLen": ("InputHalos/FOF/Sizes",)}
SOAP: Names = {
    "SubhaloPos": ("InputHalos/HaloCentre",),
    "SubhaloCM": ("BoundSubhalo/CentreOfMass",),
    "SubhaloVel": ("BoundSubhalo/CentreOfMassVelocity",),
    "SubhaloMass": ("BoundSubhalo/TotalMass",),
    "SubhaloLen": ("InputHalos/NumberOfBoundParticles",),
    "SubhaloHalfmassRad": ("BoundSubhalo/HalfMassRadiusTotal",),
    # SUBFIND's is not softened, and SOAP has the radius of that one only.
    "SubhaloVmax": ("BoundSubhalo/MaximumCircularVelocityUnsoftened", "BoundSubhalo/MaximumCircularVelocity"),
    "SubhaloVmaxRad": ("BoundSubhalo/MaximumCircularVelocityRadiusUnsoftened",),
    "SubhaloSFR": ("BoundSubhalo/StarFormationRate",),
    "SubhaloBHMass": ("BoundSubhalo/BlackHolesSubgridMass",),
    "SubhaloGasMetallicitySfr": ("BoundSubhalo/StarFormingGasMassFractionInMetals",),
    "TrackId": ("InputHalos/HBTplus/TrackId",),
}
# RHalfComoving is no SubhaloHalfmassRad: it holds half of the particles, whatever their masses.
HBT: Names = {
    "SubhaloPos": ("ComovingMostBoundPosition",),
    "SubhaloCM": ("ComovingAveragePosition",),
    "SubhaloVel": ("PhysicalAverageVelocity",),
    "SubhaloMass": ("Mbound",),
    "SubhaloMassType": ("MboundType",),
    "SubhaloLen": ("Nbound",),
    "SubhaloLenType": ("NboundType",),
    "SubhaloVmax": ("VmaxPhysical",),
    "SubhaloVmaxRad": ("RmaxComoving",),
    "SubhaloIDMostbound": ("MostBoundParticleId",),
}


def named(header: Header, table: str, name: str, column: Column) -> Field:
    """A column that is in the unit that the field table gives for this name."""
    return field_table_for(header.units).field(table, name, column, dict)


def tng_names(stored: Mapping[str, Field], names: Names, table: str, header: Header) -> dict[str, Field]:
    """In the snapshot's code units, whatever those of the file."""
    added = {}
    for name, theirs in names.items():
        if name not in stored and (source := next((stored[one] for one in theirs if one in stored), None)):
            info = named(header, table, name, source.column).info
            if column := converted(source, info, header):
                added[name] = Field(column, info)
    return added
