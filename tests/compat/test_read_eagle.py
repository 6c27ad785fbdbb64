import warnings

import h5py
import numpy as np
import pytest

import simlab
from simlab.compat import read_eagle as E
from tests.formats.eagle_files import NO_GROUP, chunks, copy_of, stored

TAG, SNIP, A, H = "019_z001p004", "370_z000p101", 1 / 2.004, 0.6777
RAW = {"noH": False, "physicalUnits": False}


@pytest.fixture(scope="module")
def run(demo_run):
    return demo_run("eagle")


@pytest.mark.parametrize(
    ("file_type", "tag", "files", "array"),
    [
        ("SNAPSHOT", TAG, "snapshot_{}/snap_*", "/PartType4/ElementAbundance/Iron"),
        ("SNIPSHOT", SNIP, "snipshot_{}/snip_*", "PartType5/Coordinates"),
        ("PARTDATA", "028_z000p000", "particledata_{}/*", "/PartType0/SubGroupNumber"),
        ("SNIP_PARTDATA", SNIP, "particledata_snip_{}/*", "/PartType1/Velocity"),
        ("FOF", TAG, "groups_{}/group_tab*", "/FOF/Mass"),
        ("FOF_PARTICLES", TAG, "groups_{}/group_tab*", "/FOF/ParticleIDs"),
        ("SNIP_FOF", SNIP, "groups_snip_{}/group_snip*", "/FOF/CentreOfMass"),
        ("SNIP_FOF_PARTICLES", SNIP, "groups_snip_{}/group_snip*", "/FOF/ParticleIDs"),
        ("SUBFIND", TAG, "groups_{}/eagle*", "/Subhalo/ApertureMeasurements/Mass/030kpc"),
        ("SUBFIND_GROUP", TAG, "groups_{}/eagle*", "/FOF/Group_M_Crit200"),
        ("SUBFIND_PARTICLES", TAG, "groups_{}/eagle*", "/IDs/ParticleID"),
        ("SNIP_SUBFIND", SNIP, "groups_snip_{}/eagle*", "/Subhalo/Mass"),
        ("SNIP_SUBFIND_GROUP", SNIP, "groups_snip_{}/eagle*", "/FOF/FirstSubhaloID"),
        ("SNIP_SUBFIND_PARTICLES", SNIP, "groups_snip_{}/eagle*", "/IDs/ParticleID"),
    ],
)
def test_every_file_type_gives_all_chunks_in_order(run, file_type, tag, files, array):
    expected = stored(run, files.format(tag), array)
    np.testing.assert_array_equal(E.readArray(file_type, str(run), tag, array, **RAW), expected, strict=True)


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ({}, H**2 / A**3),
        ({"noH": False}, 1 / A**3),
        ({"physicalUnits": False, "numThreads": 8}, H**2),
        ({"useCGS": True}, H**2 / A**3 * 6.769911e-31),
    ],
)
def test_each_keyword_applies_its_factor(run, options, factor):
    expected = stored(run, "snapshot_019*/snap*", "PartType0/Density").astype(float) * factor
    np.testing.assert_allclose(
        E.readArray("SNAPSHOT", run, TAG, "/PartType0/Density", **options), expected, rtol=1e-3
    )


def test_integers_and_their_markers_stay_as_stored(run, capsys):
    ranks = E.readArray("SNAPSHOT", run, TAG, "/PartType1/SubGroupNumber", useCGS=True, verbose=True)
    assert (ranks.dtype, ranks.max()) == (np.int32, NO_GROUP)
    assert "32,768 rows" in capsys.readouterr().out


def test_an_exponent_known_to_be_wrong_is_applied_with_a_warning(run):
    with pytest.warns(UserWarning, match=r"HalfMassRad was multiplied by a\^1.*applies a\^0"):
        radii = E.readArray("SUBFIND", run, TAG, "/Subhalo/HalfMassRad")
    np.testing.assert_allclose(
        radii, stored(run, "groups_019*/eagle*", "Subhalo/HalfMassRad") * A / H, rtol=1e-3
    )
    with warnings.catch_warnings(action="error"):
        E.readArray("SUBFIND", run, TAG, "/Subhalo/HalfMassRad", physicalUnits=False)


def test_an_output_before_the_first_stars_gives_empty_arrays(run):
    assert E.readArray("SNAPSHOT", run, "000_z020p000", "/PartType4/Coordinates").shape == (0, 3)
    assert E.readArray("SUBFIND", run, "000_z020p000", "/Subhalo/MassType").shape == (0, 6)
    with pytest.raises(simlab.FieldError):
        E.readArray("SUBFIND", run, "000_z020p000", "/Subhalo/Mas")
    with pytest.raises(simlab.FieldError, match="MassTable"):
        E.readArray("SNAPSHOT", run, "000_z020p000", "/PartType1/Mass")


def test_attributes_are_as_stored(run):
    assert E.readAttribute("SUBFIND", run, TAG, "/Header/BoxSize") == 6
    assert (E.readAttribute("SNAPSHOT", run, TAG, "Header/MassTable") / H).shape == (6,)
    assert E.readAttribute("SNAPSHOT", run, TAG, "/PartType1/Velocity/aexp-scale-exponent") == 0.5


def test_mistakes_are_named(run):
    with pytest.raises(simlab.ArgumentError, match="SUBFIND_GROUP"):
        E.readArray("GROUP", run, TAG, "/FOF/Mass")
    with pytest.raises(simlab.NotFound, match=TAG):
        E.readArray("SUBFIND", run, "019_z001p000", "/Subhalo/Mass")
    with pytest.raises(simlab.FieldError, match="PartType4/Mass"):
        E.readArray("SNAPSHOT", run, TAG, "/PartType4/Masses")
    with pytest.raises(simlab.FieldError, match="HubbleParam"):
        E.readAttribute("SNAPSHOT", run, TAG, "/Header/HubbleParameter")


def test_a_damaged_output_never_gives_a_short_array(run, tmp_path):
    paths = chunks(copy_of(run, tmp_path, "snapshot_019*"), "*/snap*")
    with h5py.File(paths[-1], "r+") as file:
        del file["PartType1/Velocity"]
    with h5py.File(paths[0], "r+") as file:
        del file["PartType1/Coordinates"].attrs["h-scale-exponent"]
    with pytest.raises(simlab.DataError, match=paths[-1].name):
        E.readArray("SNAPSHOT", tmp_path, TAG, "/PartType1/Velocity")
    with pytest.raises(simlab.UnitError, match="no h-scale-exponent"):
        E.readArray("SNAPSHOT", tmp_path, TAG, "/PartType1/Coordinates")
    paths[-1].unlink()
    with pytest.raises(simlab.DataError, match=paths[-1].name):
        E.readArray("SNAPSHOT", tmp_path, TAG, "/PartType1/ParticleIDs")


@pytest.mark.filterwarnings("ignore:PartType5/BH_Mdot")
def test_the_real_extract_gives_what_its_attributes_imply(real, tmp_path):
    path, tag = real / "eagle/L100_028_region_gn92_sgn9.hdf5", "028_z000p000"
    (tmp_path / f"snapshot_{tag}").mkdir()
    (tmp_path / f"snapshot_{tag}/snap_{tag}.0.hdf5").symlink_to(path)
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        datasets = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
        assert len(datasets) > 70
        for dataset in datasets:
            expected = dataset[:].astype(float) * H ** float(dataset.attrs["h-scale-exponent"])
            np.testing.assert_allclose(
                E.readArray("SNAPSHOT", tmp_path, tag, dataset.name), expected, rtol=1e-6
            )
            in_cgs = E.readArray("SNAPSHOT", path, tag, dataset.name, useCGS=True)
            assert np.isfinite(in_cgs).all()
            np.testing.assert_allclose(in_cgs, expected * dataset.attrs["CGSConversionFactor"], rtol=1e-6)
    assert E.readAttribute("SNAPSHOT", tmp_path, tag, "/Header/RunLabel") == '"Eagle'
