"""What every format promises, tested through the public names against brute force and physics."""

import pickle
from pathlib import Path
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from astropy.constants import G

import simlab
from simlab.formats.check import Check
from simlab.formats.halos.finder import PREFIX, Level
from simlab.model.files import open_cutout
from simlab.model.objects import Subhalo
from simlab.model.simulation import Simulation
from simlab.model.snapshot import Snapshot
from simlab.model.unwrap import unwrap

_COMMON = {"Coordinates": "kpc", "Velocities": "km/s", "Masses": "Msun", "ParticleIDs": "1"}
_OWNER = {"halo": "HaloID", "subhalo": "SubfindID"}


def separations(positions: Any, center: Any, box: float) -> np.ndarray:
    apart = np.abs(np.asarray(positions, np.float64) - np.asarray(center)) % box
    return np.minimum(apart, box - apart)


def _types(snap: Snapshot) -> list[int]:
    """The numbers of the types of matter that have any rows."""
    output = unwrap(snap).source
    return [
        each.number for each in output.types.stored if each.is_matter and output.particle_count(each.number)
    ]


def _catalog(snap: Snapshot, level: Level, *fields: str) -> xr.Dataset:
    if level not in unwrap(snap).source.levels:
        pytest.skip(f"The run has no catalog of {level}s")
    table: xr.Dataset = getattr(snap, f"{level}s")
    assert table.sizes[level] > 1, f"Choose redshifts at which the run has several {level}s"
    if lacking := [name for name in fields if name not in table]:
        pytest.skip(f"The catalog has no {lacking[0]}")
    return table


def _sample(snap: Snapshot, level: Level) -> list[Any]:
    """The heaviest object, one of middling mass, and the lightest."""
    order = _catalog(snap, level)[f"{PREFIX[level]}Mass"].values.argsort(kind="stable")
    return [getattr(snap, level)(int(id)) for id in order[[-1, len(order) // 2, 0]]]


def _matter(source: Any, snap: Snapshot, fields: list[str]) -> xr.Dataset:
    parts = [source.particles(part_type, fields) for part_type in _types(snap)]
    return xr.concat([part.load() for part in parts], "particle")


by_level = pytest.mark.parametrize("level", ["halo", "subhalo"])


class FormatContract:
    """Subclass it under a name that starts with Test, and give it a class-scoped fixture `run_path`.

    It reads whole columns, so give it a small run. Tests of what the run does not have are skipped.
    """

    # The snapshots nearest to these are tested. A wrong power of a does not show at z = 0.
    redshifts: ClassVar[tuple[float, ...]] = (0, 2)
    # Relative: between an object's mass and its members', and between M200 and the mass within R200.
    mass_tolerance = 1e-5
    sphere_tolerance = 0.03
    # In km/s, between a subhalo's velocity and its members' mean.
    velocity_tolerance = 0.1

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "redshift" in metafunc.fixturenames:
            metafunc.parametrize("redshift", self.redshifts, ids=lambda z: f"z={z:g}", scope="class")

    @pytest.fixture(scope="class")
    @classmethod
    def sim(cls, run_path: Path) -> Simulation:
        return simlab.open(run_path, units="physical")

    @pytest.fixture(scope="class")
    @classmethod
    def snap(cls, sim: Simulation, redshift: float) -> Snapshot:
        table = sim.snapshots
        return sim.snapshot(int(abs(table.Redshift - redshift).where(table.HasParticles).idxmin()))

    @pytest.fixture(scope="class")
    @classmethod
    def part(cls, snap: Snapshot) -> Any:
        """The heaviest object, or where there is no catalog a sphere."""
        if levels := unwrap(snap).source.levels:
            return _sample(snap, levels[-1])[0]
        return snap.sphere([0, 0, 0], 0.3 * snap.box_size)

    def test_the_format_has_evidence(self, sim: Simulation) -> None:
        assert unwrap(sim).evidence(), (
            f"It was opened as {unwrap(sim).title}. Is the format's package installed?"
        )
        assert sim.suite and unwrap(sim).title

    def test_snapshots_are_listed(self, sim: Simulation) -> None:
        table = sim.snapshots
        assert (np.diff(table.snapshot) > 0).all()
        assert (table.ScaleFactor * (1 + table.Redshift)).values == pytest.approx(1, rel=1e-3)
        assert table.Age.values == pytest.approx(sim.cosmology.age(table.Redshift.values).value, rel=1e-4)
        assert (table.HasParticles | table.HasCatalog).all()
        with pytest.raises(simlab.NotFound):
            sim.snapshot(int(table.snapshot[-1]) + 1)

    def test_check_finds_nothing_wrong(self, snap: Snapshot) -> None:
        if unwrap(snap.simulation).address:
            pytest.skip("A run's files are checked on its server")
        assert list(Check(unwrap(snap.simulation), [snap.number], sha256=False).problems()) == []

    def test_every_variable_is_labelled_and_reads(self, snap: Snapshot) -> None:
        output = unwrap(snap).source
        tables = [snap.particles(each.number) for each in output.types.stored]
        tables += [snap.gas, snap.dm, snap.stars, snap.wind, snap.black_holes, snap.tracers]
        for table in (*tables, *(getattr(snap, f"{level}s") for level in output.levels)):
            for name, variable in table.head(3).data_vars.items():
                assert variable.attrs["long_name"], name
                assert variable.values.shape == variable.shape
                if variable.attrs["units"] != "unknown":
                    assert (variable.attrs["a_exponent"], variable.attrs["h_exponent"]) == (0, 0), name
                    u.Unit(variable.attrs["units"])

    def test_common_names_mean_the_same(self, snap: Snapshot) -> None:
        assert _types(snap)
        for part_type in _types(snap):
            table = snap.particles(part_type, list(_COMMON))
            assert {name: table[name].attrs["units"] for name in table} == _COMMON
            assert table.Coordinates.dims == ("particle", "axis")
            assert table.sizes["particle"] == unwrap(snap).source.particle_count(part_type)
            assert np.abs(table.Coordinates.values / snap.box_size - 0.5).max() < 0.51
        if "StellarAge" in snap.stars and snap.stars.sizes["particle"]:
            ages = snap.stars.StellarAge
            assert 0 <= ages.min() <= ages.max() < snap.simulation.cosmology.age(snap.redshift).value

    @by_level
    def test_common_catalog_names_mean_the_same(self, snap: Snapshot, level: Level) -> None:
        table, prefix = _catalog(snap, level), PREFIX[level]
        assert table[f"{prefix}Mass"].attrs["units"] == "Msun"
        assert table[f"{prefix}Pos"].attrs["units"] == "kpc"
        assert table[f"{prefix}Pos"].dims == (level, "axis")
        if level == "subhalo":
            assert table["SubhaloMassType"].dims == ("subhalo", "part_type")
            assert {"SubhaloHalfmassRad", "SubhaloHalfmassRadType", "SubhaloVmaxRad"} & set(table)
        assert table[level].values.tolist() == list(range(table.sizes[level]))

    def test_the_header_has_the_fields_units(self, snap: Snapshot) -> None:
        output = unwrap(snap).source
        header = output.header
        wanted = {"Coordinates": header.length, "Velocities": header.velocity, "Masses": header.mass}
        wanted |= {f"{prefix}Pos": header.length for prefix in PREFIX.values()}
        for table in (*map(output.particles, _types(snap)), *map(output.catalog, output.levels)):
            for name in wanted.keys() & table.fields.keys():
                ours, its = table.fields[name].info, wanted[name]
                message = f"{name} is in {ours.units}, but the header's UnitSystem says {its.units}"
                assert (ours.a_exponent, ours.h_exponent) == (its.a_exponent, its.h_exponent), message
                assert ours.factor == pytest.approx(its.factor, rel=1e-3), message

    def test_code_units_convert_to_the_same_values(self, snap: Snapshot) -> None:
        stored = snap.simulation.with_units("code").snapshot(snap.number).particles(_types(snap)[0])
        for name in _COMMON:
            assert stored[name].simlab.to_physical().identical(snap.particles(_types(snap)[0])[name]), name

    def test_m200_matches_r200(self, snap: Snapshot) -> None:
        halos = _catalog(snap, "halo", "Group_M_Crit200", "Group_R_Crit200")
        halos = halos.isel(halo=halos.Group_M_Crit200.fillna(0).values.argsort()[-2:])
        hubble = snap.simulation.cosmology.H(snap.redshift)
        implied = 100 * hubble**2 * halos.Group_R_Crit200.simlab.quantity**3 / G
        assert halos.Group_M_Crit200.values == pytest.approx(implied.to_value(u.Msun), rel=0.02)

    def test_the_sphere_of_r200_holds_m200(self, snap: Snapshot) -> None:
        halo = snap.halo(
            int(_catalog(snap, "halo", "Group_M_Crit200", "Group_R_Crit200").Group_M_Crit200.idxmax())
        )
        # A halo's own centre may be a centre of mass, and spheres are drawn round its central's.
        has_central = "subhalo" in unwrap(snap).source.levels and halo.subhalos.sizes["subhalo"]
        sphere = (halo.central if has_central else halo).sphere(halo.properties.Group_R_Crit200)
        mass = float(_matter(sphere, snap, ["Masses"]).Masses.sum())
        assert mass == pytest.approx(float(halo.properties.Group_M_Crit200), rel=self.sphere_tolerance)

    @by_level
    def test_members_have_the_catalogs_mass(self, snap: Snapshot, level: Level) -> None:
        for one in _sample(snap, level):
            mass = _matter(one, snap, ["Masses"]).Masses.values.sum(dtype=np.float64)
            expected = float(one.properties[f"{PREFIX[level]}Mass"])
            assert mass == pytest.approx(expected, rel=self.mass_tolerance)

    def test_members_have_the_catalogs_velocity(self, snap: Snapshot) -> None:
        _catalog(snap, "subhalo", "SubhaloVel")
        sub = _sample(snap, "subhalo")[0]
        members = _matter(sub, snap, ["Masses", "Velocities"])
        bulk = members.Velocities.weighted(members.Masses).mean("particle")
        assert bulk.values == pytest.approx(sub.properties.SubhaloVel.values, abs=self.velocity_tolerance)

    @by_level
    def test_members_are_the_particles_that_name_the_object(self, snap: Snapshot, level: Level) -> None:
        objects, by_type = _sample(snap, level), f"{PREFIX[level]}LenType"
        for part_type in _types(snap):
            table = snap.particles(part_type, ["ParticleIDs", _OWNER[level]]).load()
            for one in objects:
                ids = one.particles(part_type).ParticleIDs.values
                assert np.array_equal(ids, table.ParticleIDs.values[table[_OWNER[level]].values == one.id])
                if by_type in one.properties:
                    assert len(ids) == one.properties[by_type][part_type]

    def test_halos_and_subhalos_know_each_other(self, snap: Snapshot) -> None:
        halos, hosts = _sample(snap, "halo"), _catalog(snap, "subhalo").SubhaloGrNr.values
        centrals = snap.search(IsCentral=True).subhalo.values
        for halo in (*halos, snap.halo(int(np.bincount(hosts[hosts >= 0]).argmax()))):
            ids = halo.subhalos.subhalo.values
            assert sorted(ids) == np.flatnonzero(hosts == halo.id).tolist()
            assert np.isin(ids, centrals).tolist() == [place == 0 for place in range(len(ids))]
            if len(ids):
                assert (halo.central.id, halo.central.halo) == (ids[0], halo)

    @by_level
    def test_sums_reproduce_the_catalog(self, snap: Snapshot, level: Level) -> None:
        masses, reduce = _catalog(snap, level)[f"{PREFIX[level]}Mass"], getattr(snap, f"per_{level}")
        sums = [reduce(part_type, "Masses") for part_type in _types(snap)]
        assert sums[0].attrs["units"] == "Msun"
        assert np.sum(sums, axis=0) == pytest.approx(masses.values, rel=self.mass_tolerance)

    def test_cutouts_come_in_the_order_given(self, snap: Snapshot) -> None:
        large, middling, small = (sub.id for sub in _sample(snap, "subhalo"))
        ids = [middling, large, small, middling]
        for part_type in _types(snap):
            many = snap.cutouts(ids, part_type, ["ParticleIDs"])
            each = [snap.subhalo(id).particles(part_type).ParticleIDs.values for id in ids]
            assert np.array_equal(many.ParticleIDs, np.concatenate(each))
            assert np.array_equal(many.SubfindID, np.repeat(ids, [len(own) for own in each]))

    def test_regions_hold_every_particle_inside(self, snap: Snapshot) -> None:
        for part_type in _types(snap):
            table = snap.particles(part_type, ["Coordinates", "ParticleIDs"]).load()
            for where, reach in (((0, 0.999, 1), 0.2), ((0.4, -0.01, 0.7), 0.6), ((0.3, 0.5, 0.8), 0.08)):
                center, radius = np.array(where) * snap.box_size, reach * snap.box_size
                apart, ids = separations(table.Coordinates, center, snap.box_size), table.ParticleIDs.values
                found = snap.sphere(center, radius).particles(part_type).ParticleIDs
                assert np.array_equal(found, ids[(apart**2).sum(axis=1) <= radius**2])
                found = snap.box(center, [2 * radius, radius, radius]).particles(part_type).ParticleIDs
                assert np.array_equal(found, ids[(apart <= [radius, radius / 2, radius / 2]).all(axis=1)])

    def test_lengths_are_physical_when_they_name_a_unit(self, snap: Snapshot) -> None:
        stored, radius = snap.simulation.with_units("code").snapshot(snap.number), 0.2 * snap.box_size
        found = stored.sphere([0, 0, 0], f"{radius / 1000} Mpc").particles(_types(snap)[0]).ParticleIDs
        assert np.array_equal(found, snap.sphere([0, 0, 0], radius).particles(_types(snap)[0]).ParticleIDs)

    def test_subhalos_near_a_point(self, snap: Snapshot) -> None:
        distances = np.linalg.norm(
            separations(_catalog(snap, "subhalo").SubhaloPos, 0, snap.box_size), axis=1
        )
        order = distances.argsort()[:7]
        nearest = snap.nearest_subhalos([0, 0, 0], len(order))
        assert nearest.subhalo.values.tolist() == order.tolist()
        assert nearest.Distance.values == pytest.approx(distances[order], rel=1e-5)

    def test_searches_take_physical_values_in_any_units(self, snap: Snapshot) -> None:
        masses = _catalog(snap, "subhalo").SubhaloMass.values
        bound = float(np.mean(np.unique(masses)[-4:][:2]))
        for each in (snap, snap.simulation.with_units("code").snapshot(snap.number)):
            found = each.search(SubhaloMass__gt=f"{bound} Msun").subhalo.values
            assert found.tolist() == np.flatnonzero(masses > bound).tolist()

    def test_particles_are_found_by_id(self, snap: Snapshot) -> None:
        part_type = 1 if 1 in _types(snap) else _types(snap)[0]
        ids = snap.particles(part_type).ParticleIDs.values[::-97]
        assert np.array_equal(snap.find(ids).particles(part_type).ParticleIDs, ids)

    def test_a_centred_view_is_at_rest_round_its_centre(self, snap: Snapshot) -> None:
        sub: Subhalo = _sample(snap, "subhalo")[0]
        view = _matter(sub.centered(), snap, ["Coordinates", "Velocities", "Masses"])
        apart = separations(
            _matter(sub, snap, ["Coordinates"]).Coordinates, sub.properties.SubhaloPos, snap.box_size
        )
        assert np.abs(view.Coordinates.values) == pytest.approx(apart, abs=1e-6 * snap.box_size)
        weighted = view.Velocities.weighted(view.Masses)
        spread = np.linalg.norm(weighted.std("particle"))
        assert np.linalg.norm(weighted.mean("particle")) < spread + self.velocity_tolerance

    def test_main_branches_go_back_in_time(self, snap: Snapshot) -> None:
        if not snap.simulation.tree_kinds:
            pytest.skip("The run has no merger trees")
        sub = _sample(snap, "subhalo")[0]
        branch = sub.main_branch(["SubfindID", "SubhaloMass"]).sortby("snapshot", ascending=False)
        assert (int(branch.snapshot[0]), int(branch.SubfindID[0])) == (snap.number, sub.id)
        assert float(branch.SubhaloMass[0]) == pytest.approx(float(sub.properties.SubhaloMass), rel=1e-4)
        assert branch.sizes["snapshot"] > 1
        if (number := int(branch.snapshot[1])) in snap.simulation.snapshots.snapshot:
            progenitor = snap.simulation.snapshot(number).subhalo(int(branch.SubfindID[1]))
            assert progenitor.descendant() == sub

    def test_dask_blocks_give_the_same_values(self, snap: Snapshot) -> None:
        names = ["Masses", "Coordinates", *(_OWNER[level] for level in unwrap(snap).source.levels)]
        blocks = snap.particles(_types(snap)[0], names, chunks={})
        assert blocks.compute().identical(snap.particles(_types(snap)[0], names))

    def test_objects_pickle_as_paths(self, snap: Snapshot, part: Any) -> None:
        part_type = _types(snap)[0]
        for source in (snap, part, snap.sphere([0, 0, 0], 0.2 * snap.box_size)):
            data = pickle.dumps(source)
            assert len(data) < 3000
            assert (
                pickle.loads(data).particles(part_type).Masses.identical(source.particles(part_type).Masses)
            )
        assert pickle.loads(pickle.dumps(part.particles(part_type))).identical(part.particles(part_type))

    def test_everything_can_be_shown(self, snap: Snapshot, part: Any) -> None:
        for thing in (snap.simulation, snap, part):
            assert snap.simulation.name in repr(thing)
            assert "problem" not in repr(thing)

    def test_a_saved_cutout_reopens_the_same(self, snap: Snapshot, part: Any, tmp_path: Path) -> None:
        cutout = open_cutout(part.save(tmp_path / "cutout.hdf5"), units="physical")
        assert (cutout.redshift, cutout.box_size) == (snap.redshift, snap.box_size)
        kinds: list[str | int] = ["gas", "dm", "stars", "wind", "black_holes", *_types(snap)]
        for kind in kinds:
            ours, saved = part.particles(kind), cutout.particles(kind)
            np.testing.assert_equal(saved.attrs, ours.attrs)
            assert saved.sizes["particle"] == ours.sizes["particle"]
            for name in ours if ours.sizes["particle"] else ():
                assert saved[name].identical(ours[name]), name
