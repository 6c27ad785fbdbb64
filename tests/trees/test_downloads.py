import h5py
import numpy as np
import pytest
from astropy import constants
from astropy.cosmology import FlatLambdaCDM

import simlab
from tests.trees.forests import H, Node

TNG = "trees/tng100-1_099_sublink_mpb_565261.hdf5"
ILLUSTRIS = "trees/illustris3_135_{}_mpb_1030.hdf5"


def test_m200_and_r200_agree_in_physical_units_on_the_real_branch(real):
    branch = simlab.open_tree(real / TNG, run="TNG100-1", units="physical")
    branch = branch.isel(snapshot=branch.Redshift.values <= 5)
    assert branch.sizes["snapshot"] == 83
    cosmology, z = FlatLambdaCDM(67.74, 0.3089), branch.Redshift.values
    expected = 100 * cosmology.H(z) ** 2 * branch.Group_R_Crit200.simlab.quantity**3 / constants.G
    np.testing.assert_allclose(branch.Group_M_Crit200, expected.to_value("Msun"), rtol=0.01)
    np.testing.assert_allclose(branch.Age, cosmology.age(z).value, rtol=1e-6)


def test_the_two_real_illustris_branches_differ_at_one_snapshot(real):
    sublink, lhalo = (
        simlab.open_tree(real / ILLUSTRIS.format(kind), "Illustris-3", "physical")
        for kind in ("sublink", "lhalotree")
    )
    assert sublink.snapshot.values.tolist() == lhalo.snapshot.values.tolist() == list(range(32, 136))
    same = (sublink.SubfindID == lhalo.SubfindID).values
    assert sublink.snapshot.values[~same].tolist() == [52]
    for name in ("SubhaloPos", "SubhaloMassType", "SubhaloSpin"):
        np.testing.assert_array_equal(sublink[name][same], lhalo[name][same])
    assert sublink.SubhaloMass.sel(snapshot=135) == pytest.approx(20463.064e10 / 0.704)


@pytest.mark.parametrize("name", [TNG, ILLUSTRIS.format("sublink"), ILLUSTRIS.format("lhalotree")])
def test_real_downloads_keep_their_values_and_have_every_unit(real, name):
    branch = simlab.open_tree(real / name)
    with h5py.File(real / name) as file:
        for field, stored in file.items():
            assert branch[field].units != "unknown"
            if field != "SubhaloStellarPhotometrics":
                np.testing.assert_array_equal(branch[field].values[::-1], stored[()])
    assert not (branch.SubhaloStellarPhotometrics > 1e30).any()
    with pytest.raises(simlab.UnitError, match="run="):
        branch.simlab.to_physical()


@pytest.mark.parametrize(("name", "run"), [(TNG, "Illustris-1"), (ILLUSTRIS.format("sublink"), "tng100-1")])
def test_a_download_of_the_other_suite_is_refused(real, name, run):
    with pytest.raises(simlab.DataError, match="another run"):
        simlab.open_tree(real / name, run)


def test_a_whole_tree_opens_over_nodes_with_a_local_runs_redshifts(run_of):
    # Its snapshots fall from row to row, as those of a branch do.
    sim = run_of(Node(51, 1, [Node(50), Node(49)]))
    tree = simlab.open_tree(sim.path / "postprocessing/trees/SubLink/tree_extended.0.hdf5", sim, "physical")
    assert tree.DescendantNode.values.tolist() == [-1, 0, 0]
    assert tree.SubhaloPos.sel(axis="x").values == pytest.approx(50 * np.array([0.52, 0.51, 0.5]) / H)


def test_what_cannot_be_opened_says_why(run_of, tmp_path):
    sim = run_of(Node(99))
    tree = sim.path / "postprocessing/trees/SubLink/tree_extended.0.hdf5"
    with pytest.raises(simlab.UnitError, match="run="):
        simlab.open_tree(tree, units="physical")
    with pytest.raises(simlab.NotFound, match="public run"):
        simlab.open_tree(tree, "TNG200-1")
    (tmp_path / "page.hdf5").write_text('{"detail": "Authentication credentials were not provided."}')
    cases = {"page.hdf5": "error page", "absent.hdf5": "missing", "run": "folder"}
    for name, cause in (cases | {"run/postprocessing/offsets/offsets_099.hdf5": "no tree download"}).items():
        with pytest.raises(simlab.DataError, match=cause):
            simlab.open_tree(tmp_path / name)
