"""A real output, as tools for other languages save it again: the same results, or a message with the cause."""

import h5py
import numpy as np
import pytest

import simlab
from tests.formats.checking import problems


def resaved(real_runs, folder, dataset=np.asarray, attribute=np.asarray):
    for path in (real_runs / "Arepo-L15N24-SF/output").glob("*_005/*.hdf5"):
        with h5py.File(path) as old, h5py.File(folder / path.name, "w") as new:
            for group in old:
                items = {group: new.create_group(group)}
                for values in old[group].values():
                    items[values.name] = new.create_dataset(values.name, data=dataset(values[...]))
                for name, item in items.items():
                    for key, value in old[name].attrs.items():
                        item.attrs[key] = attribute(value) if np.asarray(value).dtype.kind in "iuf" else value
    return folder


@pytest.mark.parametrize(
    "change",
    [
        {"dataset": np.float64, "attribute": lambda value: np.atleast_1d(value).astype(float)},
        {"dataset": lambda values: values.astype(values.dtype.newbyteorder(">")), "attribute": np.atleast_2d},
        {
            "dataset": lambda values: values.reshape(len(values), -1),
            "attribute": lambda v: np.atleast_2d(v).T,
        },
    ],
    ids=["all doubles", "big-endian, attributes as rows", "every array with two axes"],
)
def test_the_results_are_the_same(real_runs, tmp_path, change):
    ours, theirs = (
        simlab.open(run, units="physical").snapshot(5)
        for run in (resaved(real_runs, tmp_path, **change), real_runs / "Arepo-L15N24-SF")
    )
    for result in (
        lambda snap: snap.subhalo(3).centered().gas.Coordinates,
        lambda snap: snap.halo(0).central.gas.Temperature,
        lambda snap: snap.per_halo("dm", "Masses"),
        lambda snap: snap.search(IsCentral=True, SubhaloMass__gt="1e12 Msun").SubhaloMass,
    ):
        assert result(ours).values == pytest.approx(result(theirs).values, rel=1e-5, abs=1e-3)
    assert problems(tmp_path) == []


def test_transposed_arrays_are_refused(real_runs, tmp_path):
    snap = simlab.open(resaved(real_runs, tmp_path, np.transpose)).snapshot()
    with pytest.warns(UserWarning, match="3 chunks"):
        cutout = simlab.open_cutout(tmp_path / "snap_005.0.hdf5")
    for use in (lambda: snap.dm, lambda: snap.subhalos, lambda: cutout.gas):
        with pytest.raises(simlab.DataError, match="its rows as columns"):
            use()
    assert "its rows as columns" in problems(tmp_path)[0]
