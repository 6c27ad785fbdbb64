"""EAGLE files for tests: written by hand, copied from the demo, or read with h5py alone."""

import shutil

import h5py
import numpy as np

NO_GROUP = 2**30
HEADER = {
    "Time": 0.5,
    "ExpansionFactor": 0.5,
    "Redshift": 1.0,
    "BoxSize": 10.0,
    "HubbleParam": 0.6777,
    "Omega0": 0.307,
}


def chunks(run, pattern):
    paths = sorted(run.glob(f"{pattern}.hdf5"), key=lambda path: int(path.suffixes[0][1:]))
    assert paths, pattern
    return paths


def stored(run, pattern, dataset):
    parts = []
    for path in chunks(run, pattern):
        with h5py.File(path) as file:
            parts += [file[dataset][:]] if dataset in file else []
    return np.concatenate(parts)


def copy_of(run, folder, *patterns):
    for pattern in patterns:
        for part in run.glob(pattern):
            shutil.copytree(part, folder / part.name)
    return folder


def write(path, header, datasets):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(HEADER | header)
        for name, values in datasets.items():
            file[name] = values


def write_dark_matter(run, group_numbers, halo_lengths):
    """A snapshot without a hash table, whose particle IDs are their rows, and its friends-of-friends catalog."""
    count = len(group_numbers)
    counts = [0, count, 0, 0, 0, 0]
    write(
        run / "snapshot_019_z001p000/snap_019_z001p000.0.hdf5",
        {
            "NumFilesPerSnapshot": 1,
            "NumPart_ThisFile": counts,
            "NumPart_Total": counts,
            "MassTable": [0, 1.0, 0, 0, 0, 0],
        },
        {
            "PartType1/GroupNumber": np.int32(group_numbers),
            "PartType1/ParticleIDs": np.arange(count, dtype=np.uint64),
            "PartType1/Coordinates": np.ones((count, 3)),
        },
    )
    write(
        run / "groups_019_z001p000/group_tab_019_z001p000.0.hdf5",
        {"NTask": 1, "Ngroups": len(halo_lengths), "TotNgroups": len(halo_lengths)},
        {"FOF/GroupLengthType": np.int32([[0, length, 0, 0, 0, 0] for length in halo_lengths])},
    )
