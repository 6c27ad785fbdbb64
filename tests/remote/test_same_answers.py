"""Each question gives through a server what it gives from the files, and runs where it should."""

import warnings
from functools import partial

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.io import fits
from scipy.spatial.transform import Rotation

import simlab
from simlab.api.data.runs import configs_in
from tests.api.servers import serving
from tests.queries.test_published_catalogs import CLUSTERS
from tests.queries.test_published_images import CUBE, scale
from tests.remote.servers import assert_same, in_another_process, line_to


def galaxy(snap):
    return snap.subhalo(int(snap.subhalos.SubhaloMass.idxmax()))


def last(snap):
    return snap.simulation.snapshot()


def satellite(snap):
    return snap.subhalo(galaxy(snap).halo.subhalos.subhalo[1])


def face_on(snap):
    return galaxy(snap).centered(orient="face-on")


# Each with the operation that must do the work.
QUESTIONS = {
    "search": lambda s: s.search(
        SubhaloMass__gt="1e10 Msun", Group_M_Crit200__gte=1e9 * u.Msun, IsCentral=True
    ),
    "search by IDs": lambda s: s.search(SubhaloGrNr__in=s.halos.halo[:3], SubhaloLen__in={*range(2000)}),
    "nearest": lambda s: s.nearest_subhalos(galaxy(s).properties.SubhaloPos, 5),
    "selection": lambda s: galaxy(s).gas,
    "selection of a sphere": lambda s: galaxy(s).sphere("200 kpc").stars,
    "selection of a box": lambda s: s.box([0, 0, 0], [s.box_size / 3] * 3).dm,
    "selection of many": lambda s: s.cutouts([5, 0, 5], "stars", ["Masses", "StellarAge"]),
    "selection by IDs": lambda s: s.find(galaxy(s).dm.ParticleIDs[::-7]).dm,
    "frame": lambda s: face_on(s).stars,
    "reduce": lambda s: s.per_subhalo("gas", "Temperature", "mean", weight="Masses", within="30 kpc"),
    "reduce within each": lambda s: s.per_halo("dm", "Masses", within=s.halos.Group_R_Crit200),
    "profiles": lambda s: s.profiles(range(3), ["gas", "dm"], of="halo", scale="Group_R_Crit200", bins=5),
    "project": lambda s: simlab.project(face_on(s).gas, "Temperature", weight="Masses", pixels=32),
    "color_image": lambda s: simlab.color_image(face_on(s).stars, width=30 * u.kpc, pixels=16),
    "profile": lambda s: simlab.profile([face_on(s).gas, face_on(s).dm], range=("1 kpc", "50 kpc")),
    "tree": lambda s: galaxy(s).tree(),
    "main_branch": lambda s: galaxy(s).main_branch(["SubhaloMass", "Group_R_Crit200"], interpolate=True),
    "descendants": lambda s: galaxy(s).descendants("SubhaloPos"),
    "main_branches": lambda s: s.main_branches(s.subhalos.subhalo[:20], ["SubhaloMassType", "IsCentral"]),
    "mergers": lambda s: galaxy(last(s)).mergers(0.01),
    "orbit": lambda s: satellite(last(s)).orbit(),
    "progenitors": lambda s: [(each.snapshot.number, each.id) for each in galaxy(s).progenitors()],
    "at_snapshot": lambda s: galaxy(s).at(z=2).properties,
    "snapshots": lambda s: s.simulation.snapshots,
    # Fields in a form that does not travel are looked up here, over the server's trees.
    "tree_nodes": lambda s: galaxy(s).tree(iter(["SubhaloMass", "Group_R_Crit200"])),
    "branch_nodes": lambda s: s.main_branches([3, 0], iter(["SubhaloMass"])),
    "later_nodes": lambda s: galaxy(s).descendants(iter(["SubhaloMass"])),
    "selection turned here": lambda s: galaxy(s).centered(orient=Rotation.from_euler("x", 1)).stars,
}
OF_TNG = {
    "selection of tracers": lambda s: galaxy(last(s)).tracers,
    "supplement": lambda s: last(s).supplement("stellar_circs"),
    "share_of_supplement": lambda s: galaxy(last(s)).supplement("stellar_circs", iter(["CircAbove07Frac"])),
    "supplement_field": lambda s: last(s).search(**{"stellar_circs/CircAbove07Frac__gt": 0.2}),
    "supplements": lambda s: s.simulation.supplements.drop(columns="path").to_dict(),
    "black_hole_mergers": lambda s: s.simulation.black_hole_mergers(),
    "black_hole_details": lambda s: s.simulation.black_hole_details().isel(entry=slice(3, 90, 4)),
    "tracer_tracks": lambda s: galaxy(last(s)).tracer_tracks(),
    "by_tree_id": lambda s: (
        s.simulation.subhalo_from_tree(galaxy(s).tree("SubhaloID").SubhaloID[2]).properties
    ),
    "output of a subbox": lambda s: s.simulation.subbox(0).snapshot().gas,
}


def compare(line, data, run, units, name, question):
    ours = question(simlab.open(f"{line.url}/api/{run}", units).snapshot(z=1))
    assert_same(ours, question(simlab.open(data / run, units).snapshot(z=1)))
    assert name.split()[0] in [path.rpartition("/")[2] for path in line.requests]


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.parametrize(
    ("run", "units"),
    [
        ("TNG", "physical"),
        *(
            pytest.param(*other, marks=pytest.mark.full)
            for other in (("TNG", "code"), ("Illustris", "physical"), ("EAGLE", "code"))
        ),
    ],
)
def test_a_question(line, data, run, units, name):
    compare(line, data, run, units, name, QUESTIONS[name])


@pytest.mark.parametrize("run", ["Illustris", "EAGLE"])
def test_another_suite(line, data, run):
    for name in ("selection", "main_branch"):
        compare(line, data, run, "physical", name, QUESTIONS[name])


def test_particles_that_are_only_those_near_halos_say_so(data, tmp_path):
    (tmp_path / "Run").mkdir()
    for folder in (data / "EAGLE").resolve().rglob("*_028_*"):
        if folder.is_dir() and folder.name.startswith(("groups", "particledata")):
            (tmp_path / "Run" / folder.name).symlink_to(folder)
    with pytest.warns(UserWarning, match="only particledata"):
        note = simlab.open(tmp_path / "Run").snapshot().dm.attrs["note"]
    with serving(partial(configs_in, tmp_path / "Run")) as api:
        for kind in ("dm", "gas"):
            with pytest.warns(UserWarning) as said:
                assert simlab.open(f"{api.url}Run").snapshot().particles(kind).attrs["note"] == note
            assert note in str(said[0].message)


def test_published_images_and_catalogs_with_rows_of_their_own(data, tmp_path):
    run = tmp_path / "Run"
    (images := run / "postprocessing/skirt_images/sdss/snapnum_099/data").mkdir(parents=True)
    (run / "output").symlink_to(data / "TNG/output")
    fits.HDUList([fits.PrimaryHDU(CUBE, fits.Header(scale(388.0, "pc")))]).writeto(
        images / "broadband_1.fits"
    )
    with h5py.File(run / "postprocessing/globular_clusters.hdf5", "w") as file:
        file.update(CLUSTERS)
    with serving(partial(configs_in, run)) as api:
        for question in (
            lambda s: s.subhalo(1).supplement("skirt_images_sdss"),
            lambda s: s.subhalo(1).supplement("skirt_images_sdss").Image.sel(band=["i", "g"])[:, ::2],
            lambda s: s.search(**{"skirt_images_sdss/in_skirt_images_sdss": True}).SubhaloMass,
            lambda s: s.supplement("globular_clusters"),
            lambda s: s.halo(0).supplement("globular_clusters"),
            lambda s: s.subhalo(2).supplement("globular_clusters"),
        ):
            assert_same(
                *(question(simlab.open(where, "physical").snapshot()) for where in (f"{api.url}Run", run))
            )
        with pytest.raises(simlab.NotFound, match="no skirt_images_sdss here for subhalo 2"):
            simlab.open(f"{api.url}Run").snapshot().subhalo(2).supplement("skirt_images_sdss")


def test_a_users_field_keeps_here_only_what_is_made_from_it(line, data, monkeypatch):
    derived = simlab.queries.particles.derived.DERIVED
    monkeypatch.setitem(derived, 0, dict(derived[0]))

    @simlab.derived_field("gas", units="K")
    def Temperature(InternalEnergy):
        return 47.5 * InternalEnergy

    for name in ("search", "supplement", "black_hole_mergers", "main_branches"):
        compare(line, data, "TNG", "physical", name, (QUESTIONS | OF_TNG)[name])
    compare(line, data, "TNG", "code", "particles", lambda s: s.per_halo("gas", "ElectronEntropy", "max"))
    assert not any(path.endswith("/reduce") for path in line.requests)


@pytest.mark.parametrize("name", OF_TNG)
def test_a_question_of_tng(line, data, name):
    compare(line, data, "TNG", "physical", name, OF_TNG[name])


@pytest.mark.full
@pytest.mark.parametrize("run", ["Arepo-Postprocessed", "Gadget4-L20N32-DM", "Swift-L25N32"])
def test_the_trees_of_real_runs(real_runs, run):
    with serving(partial(configs_in, real_runs / run)) as api, line_to(api) as line:
        ours, theirs = (
            simlab.open(each, "physical").snapshot() for each in (f"{line.url}/api/{run}", real_runs / run)
        )
        for name in (
            ("tree", "main_branches", "mergers", "branch_nodes") if theirs.simulation.tree_kinds else ()
        ):
            assert_same(QUESTIONS[name](ours), QUESTIONS[name](theirs))
        assert_same(ours.subhalos, theirs.subhalos)


@pytest.mark.full
def test_twins_mocks_and_slabs(demo_data, tmp_path):
    simlab.open(demo_data / "Demo-TNG").build_index(99, spatial=99)
    with serving(partial(configs_in, demo_data)) as api:
        answers = []
        for where in (api.url, f"{demo_data}/"):
            snap, dark = simlab.open(f"{where}Demo-TNG").snapshot(), simlab.open(f"{where}Demo-TNG-Dark")
            mock = galaxy(simlab.open(f"{where}Demo-Illustris").snapshot()).stellar_mock()
            twin = galaxy(snap).match(dark).properties
            answers.append([snap.match(dark, ["SubhaloMass"]), twin, mock, snap.slab_image("gas")])
            answers[-1].append(snap.match(dark, "SubhaloMass", method="particles"))
            answers[-1].append(snap.match(simlab.open(demo_data / "Demo-TNG-Dark"), "SubhaloMass"))
        for ours, theirs in zip(*answers, strict=True):
            assert_same(ours, theirs)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda s: s.subhalo(10**7),
        lambda s: s.search(SubhaloMas__gt=1),
        lambda s: s.search(SubhaloMass__gt="3 kpc"),
        lambda s: s.per_subhalo("gas", "Masses", "median"),
        lambda s: s.subhalo(0).tree(kind="none"),
        lambda s: s.cutouts(last(s).subhalos.subhalo[:2], "dm"),
        lambda s: last(s).subhalo(s.subhalo(0).main_branch().SubfindID[0]),
        lambda s: simlab.project(face_on(s).gas, "Nothing"),
        lambda s: simlab.project(face_on(s).gas, pixels=0),
        lambda s: s.simulation.snapshot(z=300),
    ],
)
def test_a_mistake_gives_the_same_error(api, data, mistake):
    said = []
    for where in (f"{api.url}TNG", data / "TNG"):
        with pytest.raises(simlab.SimlabError) as caught:
            mistake(simlab.open(where).snapshot(z=1))
        said.append((type(caught.value).__name__.replace("MissingField", "FieldError"), str(caught.value)))
    assert said[0] == said[1]


def test_an_image_is_of_the_particles_as_the_user_has_them(line, data):
    def changed(snap):
        gas = face_on(snap).gas
        doubled, filled, sized = face_on(snap).gas, face_on(snap).gas, face_on(snap).gas
        doubled.Masses.values[:] *= 2
        filled.Masses[:5] = 0
        sized["Density"] = sized.Density.copy(data=sized.Density.values * 8)
        others = [
            gas.isel(particle=slice(0, None, 2)),
            gas.simlab.to_physical(),
            gas.assign_attrs(part_type="dm"),
        ]
        return [doubled, filled, sized, *others, face_on(snap).gas.load()]

    remote, local = (simlab.open(where).snapshot(z=1) for where in (f"{line.url}/api/TNG", data / "TNG"))
    image = partial(simlab.project, width="40 kpc", pixels=16)
    for ours, theirs in zip(changed(remote), changed(local), strict=True):
        assert_same(image(ours), image(theirs))
    gas = face_on(remote).gas
    assert_same(image(gas, gas.Masses * 2), image(own := face_on(local).gas, own.Masses * 2))
    assert not any(path.endswith("/project") for path in line.requests)
    # To have read a field is not to have changed it.
    gas = face_on(remote).gas
    assert gas.Masses.values.sum() > 0
    assert_same(image(gas), image(own))
    assert line.requests[-1].endswith("/project")


@pytest.mark.full
def test_what_is_the_users_own_runs_on_their_machine(data, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    derived = simlab.queries.particles.derived.DERIVED
    for owner in (0, "subhalo"):
        monkeypatch.setitem(derived, owner, dict(derived[owner]))

    @simlab.derived_field("gas", units="Msun km2/s2")
    def Heat(Masses, InternalEnergy):
        return Masses * InternalEnergy

    @simlab.derived_field("subhalo", units="1")
    def Share(SubhaloMass, GroupMass):
        return SubhaloMass / GroupMass

    def work(snap):
        table = snap.measure(lambda sub: {"heat": sub.gas.Heat.sum()}, [0, 1, 4], workers=2)
        snap.publish(table, "heat")
        assert not table.failed.any() and {"heat", "stellar_circs"} <= set(snap.simulation.supplements.index)
        return [
            table.heat,
            snap.per_subhalo("gas", "Heat"),
            snap.profiles([0, 1], "gas", "Heat", range=("1 kpc", "50 kpc"), bins=4),
            snap.search(Share__gt=0.5),
            snap.search(**{"heat/heat__gt": 0}),
            snap.supplement("heat").heat,
            snap.subhalo(0).main_branch(["Share", "heat/heat"]),
            simlab.project(face_on(snap).gas, "Heat", pixels=8),
        ]

    with in_another_process(data, HOME=str(tmp_path / "elsewhere")) as address:
        snap = simlab.open(f"{address}TNG", "physical").snapshot()
        for ours, theirs in zip(
            work(snap), work(simlab.open(data / "TNG", "physical").snapshot()), strict=True
        ):
            assert_same(ours, theirs)
        # A warning is the user's, each time, and not the server's log's.
        for how in ("gas", 0):
            with pytest.warns(UserWarning, match="sum of Temperature"):
                snap.per_subhalo(how, "Temperature")
        with warnings.catch_warnings(action="error"):
            assert np.isfinite(snap.per_subhalo("gas", "Masses")).all()
