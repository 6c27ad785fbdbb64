"""Write a synthetic run with TNG300-1's real proportions, in sparse files: python -m tools.full_size_run FOLDER

It has 100 snapshots of 600 chunks, 1.5e10 gas cells, 17.6 million halos, 14.5 million subhalos, a largest halo of
1e8 particles, and 125 SubLink files whose largest tree has 3 million nodes. Its apparent size is 230 TB. It takes
7.5 GiB of disk, 5 GB of memory and 75 s of processor time. It needs holes and hard links (ext4, XFS, Btrfs).

What has values (random ones; everything else is a hole, and reads as 0):
- at z = 0, the catalog's lengths, links, positions and masses for every object, and the offsets;
- at z = 0, the particles of halo 0 and of the first halos below 3e12 and below 2e12 Msun;
- the trees of those halos' centrals, and their rows in every snapshot's offsets.
Earlier snapshots have true headers and sizes, and their chunks are hard links to one file.
`simlab check` rightly calls chunks that are all holes copies of one another.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t

CHUNKS, LAST, TREE_FILES = 600, 99, 125
HALOS, SUBHALOS, LARGEST_TREE, ROWS_PER_TREE_FILE = 17_625_892, 14_485_709, 3_000_000, 12_000_000
TOTALS = np.array([15_000_000_000, 2500**3, 0, 2500**3, 711_967_480, 600_000])
BOX, H, DM_MASS, CELL_MASS, CRITICAL_DENSITY = 205_000.0, 0.6774, 0.00398342749867548, 0.000743736, 2.775e-8
FULL = {2: 12, 3: 11, 4: 10, 6: 9, 8: 8, 11: 7, 13: 6, 17: 5, 21: 4, 25: 3, 33: 2, 40: 1.5, 50: 1, 59: 0.7}
FULL |= {67: 0.5, 72: 0.4, 78: 0.3, 84: 0.2, 91: 0.1, 99: 0}
REDSHIFTS = np.interp(np.arange(LAST + 1), [0, *FULL], [20, *FULL.values()])
COMMON = {"BoxSize": BOX, "HubbleParam": H, "Omega0": 0.3089, "OmegaLambda": 0.6911}
COMMON["Synthetic"] = np.bytes_("Random numbers and holes. Not a simulation.")


def fields(text):
    """From "Name:dtype:width ...", in which float32 scalars need only the name."""
    specs = [[*word.split(":"), "", ""] for word in text.split()]
    return {s[0]: (np.dtype(s[1] or "f4"), (int(s[2]),) if s[2] else ()) for s in specs}


MOVING = "Coordinates:f8:3 Velocities::3 ParticleIDs:u8 "
SUBFIND = " Potential SubfindDMDensity SubfindDensity SubfindHsml SubfindVelDisp "
MINI = {
    0: MOVING + "Density ElectronAbundance GFM_Metallicity InternalEnergy Masses StarFormationRate",
    1: MOVING,
    3: "ParentID:u8 TracerID:u8",
    4: MOVING + "GFM_InitialMass GFM_Metallicity GFM_StellarFormationTime Masses",
    5: MOVING + "BH_Mass BH_Mdot BH_Density BH_Hsml BH_Progs:u4 Masses",
}
ONLY_FULL = {
    0: SUBFIND
    + """CenterOfMass::3 EnergyDissipation GFM_AGNRadiation GFM_CoolingRate GFM_Metals::10
        GFM_MetalsTagged::6 GFM_WindDMVelDisp GFM_WindHostHaloMass InternalEnergyOld Machnumber MagneticField::3
        MagneticFieldDivergence NeutralHydrogenAbundance""",
    1: SUBFIND,
    3: "",
    4: SUBFIND
    + """BirthPos::3 BirthVel::3 GFM_Metals::10 GFM_MetalsTagged::6 GFM_StellarPhotometrics::8
        StellarHsml""",
    5: SUBFIND,
}
GROUP = fields("""GroupBHMass GroupBHMdot GroupCM::3 GroupFirstSub:i4 GroupGasMetalFractions::10 GroupGasMetallicity
    GroupLen:i4 GroupLenType:i4:6 GroupMass GroupMassType::6 GroupNsubs:i4 GroupPos::3 GroupSFR
    GroupStarMetalFractions::10 GroupStarMetallicity GroupVel::3 GroupWindMass Group_M_Crit200 Group_M_Crit500
    Group_M_Mean200 Group_M_TopHat200 Group_R_Crit200 Group_R_Crit500 Group_R_Mean200 Group_R_TopHat200""")
_SUBHALO = """BHMass BHMdot BfldDisk BfldHalo CM::3 Flag:?
    GasMetalFractions::10 GasMetalFractionsHalfRad::10 GasMetalFractionsMaxRad::10 GasMetalFractionsSfr::10
    GasMetalFractionsSfrWeighted::10 GasMetallicity GasMetallicityHalfRad GasMetallicityMaxRad GasMetallicitySfr
    GasMetallicitySfrWeighted GrNr:i4 HalfmassRad HalfmassRadType::6 IDMostbound:u8 Len:i4 LenType:i4:6 Mass
    MassInHalfRad MassInHalfRadType::6 MassInMaxRad MassInMaxRadType::6 MassInRad MassInRadType::6 MassType::6
    Parent:i4 Pos::3 SFR SFRinHalfRad SFRinMaxRad SFRinRad Spin::3 StarMetalFractions::10
    StarMetalFractionsHalfRad::10 StarMetalFractionsMaxRad::10 StarMetallicity StarMetallicityHalfRad
    StarMetallicityMaxRad StellarPhotometrics::8 StellarPhotometricsMassInRad StellarPhotometricsRad Vel::3 VelDisp
    Vmax VmaxRad WindMass"""
SUBHALO = fields(" ".join(f"Subhalo{name}" for name in _SUBHALO.split()))
TREE = GROUP | {name: spec for name, spec in SUBHALO.items() if name != "SubhaloFlag"}
TREE |= fields("""DescendantID:i8 FirstProgenitorID:i8 FirstSubhaloInFOFGroupID:i8 LastProgenitorID:i8
    MainLeafProgenitorID:i8 Mass MassHistory NextProgenitorID:i8 NextSubhaloInFOFGroupID:i8 NumParticles:u4
    RootDescendantID:i8 SnapNum:i2 SubfindID:i4 SubhaloID:i8 SubhaloIDRaw:i8 TreeID:i8""")


def create(path, **header):
    path.parent.mkdir(parents=True, exist_ok=True)
    file = h5py.File(path, "w")
    if header:
        file.create_group("Header").attrs.update(header)
    return file


def allocate(group, specs, rows, values=None):
    """Datasets that are holes, except for the leading rows that `values` has."""
    settings = h5p.create(h5p.DATASET_CREATE)
    settings.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5d.FILL_TIME_NEVER)
    for name, (dtype, shape) in specs.items() if rows else ():
        space = h5s.create_simple((int(rows), *shape))
        dataset = h5d.create(group.id, name.encode(), h5t.py_create(dtype, logical=True), space, settings)
        if values and len(values.get(name, ())):
            h5py.Dataset(dataset)[: len(values[name])] = np.asarray(values[name], dtype)


def before(counts):
    starts = counts.cumsum(axis=0, dtype=np.int64)
    starts -= counts
    return starts


def split(total):
    return np.diff(np.arange(CHUNKS + 1) * int(total) // CHUNKS)


def catalogs(random):
    def by_rank(values):
        knots = np.log([1, 2, 280, 3700, 35_000, 280_000, 2_500_000, HALOS])
        return np.interp(np.log(np.arange(1, HALOS + 1)), knots, values)

    dm = np.exp(by_rank(np.log([5e7, 2.5e7, 1.8e6, 1.8e5, 1.8e4, 1900, 220, 32.5])))
    lengths = np.zeros((HALOS, 6), np.int32)
    lengths[:, 0] = dm * by_rank([0.84, 0.84, 0.7, 0.45, 0.4, 0.3, 0.05, 0])
    lengths[:, 1] = dm
    lengths[:, 4] = dm * by_rank([0.16, 0.1, 0.1, 0.11, 0.13, 0.02, 0.004, 0])
    lengths[:300_000, 5] = 1 + dm[:300_000] // 50_000
    counts = 1 + lengths[:, 1] // 2500
    counts[HALOS - 1 - random.choice(10_000_000, counts.sum() - SUBHALOS, replace=False)] = 0
    masses = (dm * DM_MASS).astype("f4")
    radii = np.cbrt(masses / np.float32(800 / 3 * np.pi * CRITICAL_DENSITY))
    centers = random.random((HALOS, 3), "f4") * np.float32(BOX)
    halos = {"GroupLenType": lengths, "GroupLen": lengths.sum(axis=1, dtype="i4"), "GroupNsubs": counts}
    halos |= {"GroupFirstSub": np.where(counts, before(counts), -1).astype("i4"), "GroupPos": centers}
    halos |= {"Group_R_Crit200": radii, "Group_M_Crit200": masses, "GroupMass": masses}

    hosts = np.repeat(np.arange(HALOS, dtype="i4"), counts)
    ranks = np.arange(SUBHALOS) - halos["GroupFirstSub"][hosts]
    # The central has 75% of a halo, its satellites up to 20%, and the rest is bound to none.
    shares = np.where(ranks, 0.2 / np.maximum(ranks, 1) / (1 + np.log(counts[hosts])), 0.75).astype("f4")
    own = np.column_stack([(lengths[hosts, t] * shares).astype("i4") for t in range(6)])
    by_type = own.astype("f4") * np.float32([CELL_MASS, DM_MASS, 0, 0, CELL_MASS, 0.01])
    away = random.standard_normal((SUBHALOS, 3), "f4") * (0.4 * radii[hosts] * (ranks > 0))[:, None]
    sizes = (radii[hosts] * np.cbrt(shares))[:2_000_000]
    subhalos = {"SubhaloLenType": own, "SubhaloLen": own.sum(axis=1, dtype="i4"), "SubhaloGrNr": hosts}
    subhalos |= {
        "SubhaloPos": (centers[hosts] + away) % np.float32(BOX),
        "SubhaloFlag": np.ones(SUBHALOS, bool),
    }
    subhalos |= {
        "SubhaloMassType": by_type,
        "SubhaloMass": by_type.sum(axis=1),
        "SubhaloHalfmassRad": 0.4 * sizes,
    }
    subhalos["SubhaloSFR"] = by_type[:, 4] * (1 + random.random(SUBHALOS, "f4"))
    subhalos["SubhaloHalfmassRadType"] = sizes[:, None] * np.float32([0.4, 0.4, 0, 0, 0.03, 0])
    return halos, subhalos


def particles(random, part_type, first, count, center, radius):
    """An isothermal sphere that rotates."""
    radii = radius * (0.1 if part_type == 4 else 1) * random.uniform(0.005, 1, count)
    directions = random.standard_normal((count, 3), "f4")
    directions /= np.linalg.norm(directions, axis=1)[:, None] + 1e-20
    values = {"Coordinates": (center + directions * radii[:, None]) % BOX}
    if part_type == 4 or count < 1_000_000:
        values["Velocities"] = 200 * np.cross([0, 0.6, 0.8], directions)
        values["ParticleIDs"] = np.arange(first, first + count) + (part_type << 40) + 1
    if part_type != 1:
        values["Masses"] = np.full(count, CELL_MASS)
    if part_type == 0:
        values["Density"] = 10 * CRITICAL_DENSITY * (radius / radii) ** 2
        values["InternalEnergy"] = 10 ** random.uniform(2, 6, count)
    if part_type == 1:
        values["SubfindHsml"] = 2 + 40 * (radii / radius) ** (2 / 3)
    if part_type == 4:
        values["GFM_StellarFormationTime"] = random.uniform(-0.001, 1, count)
        values["StellarHsml"] = 0.5 + radii / 30
    return values


def chunk_path(run, kind, number, chunk):
    folder, stem = {"snapshot": ("snapdir", "snap"), "catalog": ("groups", "fof_subhalo_tab")}[kind]
    return run / f"output/{folder}_{number:03d}/{stem}_{number:03d}.{chunk}.hdf5"


def epoch(number):
    return COMMON | {"Redshift": REDSHIFTS[number], "Time": 1 / (1 + REDSHIFTS[number])}


def write_snapshot_chunk(path, number, counts, totals):
    header = epoch(number) | {"NumFilesPerSnapshot": np.int32(CHUNKS), "OmegaBaryon": 0.0486}
    header |= {"NumPart_ThisFile": counts.astype("i4"), "MassTable": [0, DM_MASS, 0, CELL_MASS, 0, 0]}
    header |= {
        "NumPart_Total": (totals % 2**32).astype("u4"),
        "NumPart_Total_HighWord": (totals >> 32).astype("u4"),
    }
    header |= {"UnitLength_in_cm": 3.085678e21, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}
    with create(path, **header) as file:
        for t, names in MINI.items():
            specs = fields(names + ONLY_FULL[t] * (number in FULL))
            allocate(file.create_group(f"PartType{t}"), specs, counts[t])


def write_catalog_chunk(path, number, counts, totals, values=(None, None)):
    header = epoch(number) | {"NumFiles": np.int32(CHUNKS)}
    for name, count, total in zip(("Ngroups", "Nsubgroups"), counts, totals, strict=True):
        header |= {f"{name}_ThisFile": np.int32(count), f"{name}_Total": np.int32(total)}
    with create(path, **header) as file:
        for group, specs, count, columns in zip(
            ("Group", "Subhalo"), (GROUP, SUBHALO), counts, values, strict=True
        ):
            allocate(file.create_group(group), specs, count, columns)


def write_offsets(run, number, particle_counts, object_counts, tree_starts, rows, starts=(None, None)):
    totals = object_counts.sum(axis=0)
    with create(run / f"postprocessing/offsets/offsets_{number:03d}.hdf5") as file:
        file["FileOffsets/SnapByType"], file["FileOffsets/SubLink"] = before(particle_counts), tree_starts
        file["FileOffsets/Group"], file["FileOffsets/Subhalo"] = before(object_counts).T
        for group, total, first in zip(("Group", "Subhalo"), totals, starts, strict=True):
            allocate(
                file.create_group(group), fields("SnapByType:i8:6"), total, first and {"SnapByType": first()}
            )
        specs = fields("RowNum:i8 SubhaloID:i8 LastProgenitorID:i8")
        allocate(file.create_group("Subhalo/SubLink"), specs, totals[1], rows)


def tree_shape(random, size):
    """Each node's snapshot and descendant, depth first."""
    snapshots, descendants = [], []

    def grow(descendant, top, budget):
        first = len(snapshots)
        length = min(budget, top + 1 if descendant < 0 else int(random.integers(top // 2, top)) + 1)
        snapshots.extend(range(top, top - length, -1))
        descendants.extend([descendant, *range(first, first + length - 1)])
        if (left := budget - length) and (hosts := min(length - 1, top - 10)) > 0:
            weights = random.pareto(1.0, max(1, min(left // 30, 5000))) + 0.3
            parts = random.multinomial(left, weights / weights.sum())
            for host, part in zip(
                np.sort(random.integers(0, hosts, len(parts)))[::-1].tolist(), parts.tolist(), strict=True
            ):
                if part:
                    grow(first + host, top - host - 1, part)

    grow(-1, LAST, size)
    while len(snapshots) < size:
        grow(0, LAST - 1, size - len(snapshots))
    return np.array(snapshots), np.array(descendants)


def write_trees(run, random, roots, subhalos):
    """Gives each file's first row, and each snapshot's part of the offsets. In file 0 an ID is its row."""
    shapes = [tree_shape(random, 2000 if root else LARGEST_TREE) for root in roots]
    sizes = np.array([len(snapshots) for snapshots, _ in shapes])
    firsts, nodes = before(sizes), np.arange(sizes.sum())
    snapshots = np.concatenate([snapshots for snapshots, _ in shapes])
    down = np.concatenate(
        [np.where(d < 0, -1, d + first) for (_, d), first in zip(shapes, firsts, strict=True)]
    )
    continues = np.append(down[1:] == nodes[:-1], False)
    leaves = np.flatnonzero(~continues)
    leaves = leaves[leaves.searchsorted(nodes)]
    siblings, following = down.argsort(kind="stable"), np.full(len(nodes), -1)
    same = (down[siblings[1:]] == down[siblings[:-1]]) & (down[siblings[1:]] >= 0)
    following[siblings[:-1][same]] = siblings[1:][same]
    last, ids, offsets = nodes.copy(), np.zeros(len(nodes), np.int64), []
    for number in range(LAST):
        here = np.flatnonzero(snapshots == number)
        np.maximum.at(last, down[here], last[here])
        ids[here] = np.arange(len(here))
        offsets.append({"RowNum": here, "SubhaloID": here, "LastProgenitorID": last[here]})
    ids[firsts], rows = roots, np.full(SUBHALOS, -1)
    rows[roots] = firsts
    known = rows[: max(roots) + 1]
    offsets.append(
        {"RowNum": rows, "SubhaloID": known, "LastProgenitorID": np.where(known < 0, -1, last[known])}
    )
    share = ((last - nodes + 1) / np.repeat(sizes, sizes)).astype("f4")
    root_of = np.repeat(roots, sizes)
    values = {
        "SubhaloID": nodes,
        "DescendantID": down,
        "LastProgenitorID": last,
        "MainLeafProgenitorID": leaves,
    }
    values |= {"FirstProgenitorID": np.where(continues, nodes + 1, -1), "NextProgenitorID": following}
    values |= {"SnapNum": snapshots, "SubfindID": ids, "RootDescendantID": np.repeat(firsts, sizes)}
    values["SubhaloMassType"] = subhalos["SubhaloMassType"][root_of] * share[:, None]
    values["SubhaloMass"] = values["SubhaloMassType"].sum(axis=1)
    values["SubhaloPos"] = (subhalos["SubhaloPos"][root_of] + random.normal(0, 100, (len(nodes), 3))) % BOX
    counts = np.array([len(nodes), *[ROWS_PER_TREE_FILE] * (TREE_FILES - 1)])
    for number, count in enumerate(counts):
        with create(run / f"postprocessing/trees/SubLink/tree_extended.{number}.hdf5") as file:
            allocate(file, TREE, count, None if number else values)
    return before(counts), offsets


def write_last(run, random, halos, subhalos, filled, tree_starts, tree_rows):
    counts = np.column_stack([split(total) for total in TOTALS])
    for chunk in range(CHUNKS):
        write_snapshot_chunk(chunk_path(run, "snapshot", LAST, chunk), LAST, counts[chunk], TOTALS)
    halo_starts, chunk_starts = before(halos["GroupLenType"]), before(counts)
    for halo in filled:
        for t in (0, 1, 4, 5):
            row, stop = halo_starts[halo, t], halo_starts[halo + 1, t]
            while row < stop:
                chunk = chunk_starts[:, t].searchsorted(row, "right") - 1
                at = row - chunk_starts[chunk, t]
                count = min(stop - row, counts[chunk, t] - at, 2_000_000)
                values = particles(
                    random, t, row, count, halos["GroupPos"][halo], halos["Group_R_Crit200"][halo]
                )
                with h5py.File(chunk_path(run, "snapshot", LAST, chunk), "r+") as file:
                    for name, column in values.items():
                        dataset = file[f"PartType{t}/{name}"]
                        dataset[at : at + count] = column.astype(dataset.dtype)
                row += count

    objects = np.column_stack([split(HALOS), split(SUBHALOS)])
    for chunk, (firsts, here) in enumerate(zip(before(objects), objects, strict=True)):
        values = [
            {k: v[a : a + n] for k, v in t.items()}
            for t, a, n in zip((halos, subhalos), firsts, here, strict=True)
        ]
        write_catalog_chunk(chunk_path(run, "catalog", LAST, chunk), LAST, here, (HALOS, SUBHALOS), values)

    def subhalo_starts():
        hosts, starts = subhalos["SubhaloGrNr"], before(subhalos["SubhaloLenType"])
        for t in range(6):
            starts[:, t] += halo_starts[hosts, t] - starts[halos["GroupFirstSub"][hosts], t]
        return starts

    write_offsets(run, LAST, counts, objects, tree_starts, tree_rows, (lambda: halo_starts, subhalo_starts))


def write_earlier(run, number, tree_starts, tree_rows):
    counts, objects = TOTALS // CHUNKS, np.array([HALOS, SUBHALOS]) // CHUNKS
    for kind, write, here in (
        ("snapshot", write_snapshot_chunk, counts),
        ("catalog", write_catalog_chunk, objects),
    ):
        first = chunk_path(run, kind, number, 0)
        write(first, number, here, here * CHUNKS)
        for chunk in range(1, CHUNKS):
            os.link(first, chunk_path(run, kind, number, chunk))
    write_offsets(
        run, number, np.tile(counts, (CHUNKS, 1)), np.tile(objects, (CHUNKS, 1)), tree_starts, tree_rows
    )


def write_run(run):
    run.mkdir(parents=True)
    random = np.random.default_rng(1)
    halos, subhalos = catalogs(random)
    masses = halos["Group_M_Crit200"] * (1e10 / H)
    filled = [0, *(int(np.argmax(masses < limit)) + n for limit in (3e12, 2e12) for n in range(-2, 32))]
    tree_starts, tree_rows = write_trees(run, random, halos["GroupFirstSub"][filled], subhalos)
    write_last(run, random, halos, subhalos, filled, tree_starts, tree_rows[LAST])
    for number in range(LAST):
        write_earlier(run, number, tree_starts, tree_rows[number])
    print(f"Wrote {run}. Halos with values: 0, {filled[1]}-{filled[34]} and {filled[35]}-{filled[-1]}.")


def find_or_write(default):
    """The run in $SIMLAB_FULL_SIZE_RUN, or else in `default`. It is written if the folder is not there."""
    run = Path(os.environ.get("SIMLAB_FULL_SIZE_RUN") or default).resolve()
    if not run.exists():
        draft = run.with_name(f"{run.name}.{os.getpid()}.draft")
        try:
            # In a process of its own, so that the caller's peak memory stays its own.
            subprocess.run([sys.executable, __file__, draft], check=True)
            if not run.exists():
                draft.rename(run)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return run


if __name__ == "__main__":
    write_run(Path(sys.argv[1]))
