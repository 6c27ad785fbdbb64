"""A label is true, or it is gone. Nothing here is at z = 0."""

import pickle

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from astropy import constants

import simlab
from simlab.queries.particles.derived import DERIVED
from tests.handmade import H, numbered, write_cutout, write_snapshot

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

KEEP_THE_UNIT = {
    "sum": lambda m: m.sum(),
    "mean": lambda m: m.mean("particle"),
    "median": lambda m: m.median(),
    "std": lambda m: m.std(),
    "extremes": lambda m: m.max() - m.min(),
    "cumsum": lambda m: m.sortby(m).cumsum(),
    "quantile": lambda m: m.quantile([0.2, 0.8]),
    "where": lambda m: m.where(m > m.median()).sum(),
    "where, else 0": lambda m: m.where(m > m.median(), 0),
    "where, dropping": lambda m: m.where(m > m.median(), drop=True).astype(float),
    "weighted": lambda m: m.weighted(m / m.sum()).mean(),
    "negative": lambda m: abs(-m) + np.maximum(m, m.mean()),
    "xr.where": lambda m: xr.where(m > m.median(), m, 0),
    "rolling": lambda m: m.rolling(particle=3).mean()[2:],
    "coarsen": lambda m: m.coarsen(particle=3, boundary="trim").sum(),
    "interp": lambda m: m.assign_coords(particle=np.arange(m.size)).interp(particle=[1.5]),
    "in place": lambda m: m.copy().__iadd__(m),
    "of a Dataset": lambda m: m.to_dataset().where(m > m.median()).mean().Masses,
    "on Dask": lambda m: m.chunk(particle=50).sum().compute(),
}


@pytest.mark.parametrize("operation", KEEP_THE_UNIT.values(), ids=KEEP_THE_UNIT)
def test_sums_means_extremes_and_selections_keep_their_unit(code, z1, operation):
    stored = code.subhalo(0).gas.Masses
    expected = operation(
        xr.DataArray(stored.values * (1e10 / H), dims="particle", name="Masses").astype(float)
    )
    for masses in (stored, z1.subhalo(0).gas.Masses):
        assert operation(masses).simlab.quantity.to_value("Msun") == pytest.approx(expected.values, rel=1e-4)
        assert operation(masses).attrs["units"] == masses.attrs["units"]


@pytest.mark.parametrize(
    "operation",
    [
        lambda m: m * m,
        lambda m: m**2,
        lambda m: 1 / m,
        np.log10,
        lambda m: m.var(),
        lambda m: m.count(),
        lambda m: m > 0,
        lambda m: m.argmax("particle"),
        lambda m: m.weighted(m).sum(),
        lambda m: m * m.values,
        lambda m: m.copy().__imul__(m),
        lambda m: xr.dot(m, m),
        lambda m: m @ m,
        lambda m: m.isnull().sum(),
        lambda m: xr.cross(m[:3], m[3:6], dim="particle"),
        lambda m: xr.cov(m, m),
        lambda m: m.rolling(particle=3).var(),
        lambda m: m.coarsen(particle=3, boundary="trim").var(),
        lambda m: m.to_dataset().coarsen(particle=3, boundary="trim").prod().Masses,
        lambda m: m.assign_coords(particle=np.arange(m.size)).differentiate("particle"),
        lambda m: m.assign_coords(particle=np.arange(m.size)).integrate("particle"),
    ],
)
def test_what_changes_the_unit_loses_it(z1, operation):
    result = operation(z1.subhalo(0).gas.Masses)
    assert not {"units", "long_name"} & result.attrs.keys()
    with pytest.raises(simlab.UnitError, match="quantify"):
        _ = result.simlab.quantity


def test_a_conversion_by_hand_leaves_no_false_unit_and_takes_a_new_one(code, z1):
    stored = code.subhalo(0).gas.Masses
    overwritten = stored.copy()
    overwritten.values = stored.values * 1e10 / H
    for by_hand in (stored * 1e10 / H, stored.copy().__imul__(1e10 / H), overwritten):
        assert ("units" in by_hand.attrs, by_hand.long_name) == (False, stored.long_name)
    gas = z1.subhalo(0).gas.assign(Own=(stored * 1e10 / H).assign_attrs(units="Msun"))
    counts = (simlab.histogram(gas, name, range=("1e5 Msun", "1e9 Msun")) for name in ("Own", "Masses"))
    assert np.array_equal(*counts)
    for mixed in (np.maximum(stored, gas.Masses), stored.where(stored > 0, gas.Density), gas.Own * 2):
        assert "units" not in mixed.attrs


ACROSS_TIMES = {
    "ratio": lambda r: r / r.sel(snapshot=99),
    "ratio, dropping": lambda r: r / r.sel(snapshot=99, drop=True),
    "ratio of two": lambda r: np.divide(r.sel(snapshot=50), r.sel(snapshot=99)),
    "difference": lambda r: r - r.sel(snapshot=99, drop=True),
    "diff": lambda r: r.diff("snapshot"),
    "shift": lambda r: r.shift(snapshot=1),
    "cumsum": lambda r: r.cumsum("snapshot"),
    "rolling": lambda r: r.rolling(snapshot=2).mean(),
    "in another time's table": lambda r: r[-1].to_dataset(name="Now").assign(Then=r[-3]).Then,
    "merged": lambda r: xr.Dataset({"Now": r[-1], "Then": r.sel(snapshot=50, drop=True)}).Then,
}


@pytest.mark.parametrize("operation", ACROSS_TIMES.values(), ids=ACROSS_TIMES)
def test_comoving_values_are_never_converted_at_another_time(sim, operation):
    branch = sim.with_units("code").snapshot(99).subhalo(0).main_branch()
    with pytest.raises(simlab.UnitError, match="another snapshot"):
        operation(branch.SubhaloHalfmassRad).simlab.to_physical()
    assert branch.SubhaloHalfmassRad.simlab.quantity.unit == u.kpc
    for safe in (branch.SubhaloMass, branch.SubhaloHalfmassRad.simlab.to_physical()):
        expected = operation(xr.DataArray(safe.simlab.quantity.value, {"snapshot": branch.snapshot.values}))
        np.testing.assert_allclose(operation(safe).simlab.quantity.value, expected, rtol=1e-4)


def test_comoving_values_of_one_time_keep_their_label(code, z1):
    branch = code.subhalo(0).main_branch()
    table = code.subhalos[["SubhaloMass"]].isel(subhalo=0)
    table["Radius"] = branch.SubhaloHalfmassRad.sel(snapshot=50)
    assert table.Radius.simlab.quantity.value == pytest.approx(z1.subhalos.SubhaloHalfmassRad[0].item())
    assert (branch.SubhaloHalfmassRadType / branch.SubhaloHalfmassRad).simlab.quantity.unit == u.one


def test_a_ratio_of_masses_is_a_pure_number(z1):
    centrals = z1.search(IsCentral=True)
    ratio = centrals.SubhaloMassType.sel(part_type="stars") / centrals.Group_M_Crit200
    assert (ratio.attrs["units"], ratio.simlab.quantity.unit) == ("1", u.one)


def test_a_length_computed_in_code_units_is_refused_in_a_physical_run(code, z1):
    radius = code.halo(0).properties.Group_R_Crit200
    for computed in (2 * radius, np.sqrt(radius**2)):
        with pytest.raises(simlab.UnitError, match="ckpc/h"):
            z1.halo(0).sphere(computed)
    assert z1.halo(0).sphere(radius + radius).radius == pytest.approx(2 * float(radius) * z1.scale_factor / H)


def test_a_sum_over_epochs_is_not_converted_with_one_of_them(code):
    for mixed in (
        code.subhalo(0).main_branch().SubhaloHalfmassRad.sum(),
        code.subhalo(0).stars[["BirthVel", "GFM_StellarFormationTime"]].sum().BirthVel,
    ):
        with pytest.raises(simlab.UnitError):
            _ = mixed.simlab.quantity


def test_joining_other_units_leaves_no_label(code, z1):
    physical, stored = z1.subhalo(0).gas.Masses, code.subhalo(0).gas.Masses
    assert xr.concat([stored, stored], "particle").sum().simlab.quantity.value == pytest.approx(
        2 * float(physical.sum())
    )
    mixed = xr.concat([physical, stored], "particle")
    assert "units" not in mixed.attrs
    with pytest.raises(simlab.UnitError):
        _ = mixed.simlab.quantity


def test_other_data_is_left_alone():
    foreign = xr.DataArray(np.float32([1, 2]), dims="particle", attrs={"units": "m"})
    for result in (foreign * foreign, np.log10(foreign), foreign.var(), foreign[::-1].where(foreign > 1)):
        assert (result.attrs, result.encoding) == ({"units": "m"}, {})
    assert xr.concat([foreign, foreign.assign_attrs(units="km")], "particle").attrs == {"units": "m"}
    # The hooks' own name for the method that they wrap.
    table = xr.Dataset({"a": ("original", [1, 2])}, {"original": [5, 6]})
    assert table.sel(original=6).a == table.a.variable.isel(original=1) == table.shift(original=-1).a[0] == 2
    for function in (xr.dot, xr.DataArray.where, xr.Dataset.astype):
        assert pickle.loads(pickle.dumps(function)) is function


def test_three_million_float32_velocities_average_to_their_value(tmp_path):
    path = write_cutout(
        tmp_path / "c.hdf5", {0: {"Velocities": np.full((3_000_000, 3), 300, np.float32)}}, a=0.5
    )
    gas = simlab.open_cutout(path).gas
    for mean in (gas.Velocities.mean("particle"), gas.mean("particle").Velocities):
        assert (mean.values.tolist(), mean.dtype) == ([300] * 3, np.float32)


def test_units_follow_arithmetic_and_come_back_as_labels(code, z1):
    gas, q = z1.subhalo(0).gas, code.subhalo(0).gas.simlab.quantify()
    energy = (0.5 * q.Masses * (q.Velocities**2).sum("axis")).sum()
    expected = 0.5 * (gas.Masses.values * (gas.Velocities.values**2).sum(axis=1)).sum()
    assert "units" not in energy.attrs
    assert energy.simlab.quantity.to_value("Msun km2/s2") == pytest.approx(expected)
    plain = energy.simlab.dequantify()
    assert (type(plain.data), u.Unit(plain.attrs["units"])) == (np.ndarray, u.Unit("Msun km2/s2"))
    assert plain.simlab.quantity == energy.data
    assert q.ParticleIDs.dtype == gas.ParticleIDs.dtype
    assert q.simlab.quantify().Masses.data.unit == u.Msun
    xr.testing.assert_allclose(q.simlab.dequantify(), gas)
    assert q.simlab.dequantify().Density.attrs == gas.Density.attrs
    with pytest.raises(u.UnitsError):
        q.Masses + q.Density


def test_a_quantity_never_takes_a_labelled_value_for_a_pure_number(code, z1):
    q = z1.subhalo(0).gas.simlab.quantify()
    assert (q.Masses / z1.subhalo(0).gas.Density).data.unit == u.kpc**3
    with pytest.raises(simlab.UnitError, match="both"):
        q.Masses / code.subhalo(0).gas.Density
    plain = code.subhalo(0).gas.Masses
    for short_of_a_unit in (
        constants.G * plain,
        (plain * constants.G).sum() * 2,
        np.divide(q.Density, plain),
        xr.dot(q.Density, plain),
        q.Density.weighted(plain).sum(),
    ):
        with pytest.raises(simlab.UnitError, match="quantify"):
            _ = short_of_a_unit.simlab.quantity
    assert (q.Masses / q.ScaleFactor**3 * (plain / plain)).simlab.quantity.unit == u.Msun
    assert q.chunk(particle=100).simlab.dequantify().Masses.attrs["units"] == "Msun"
    shells = simlab.profile(code.subhalo(0).centered().dm).simlab.quantify()
    speed = np.sqrt(constants.G * shells.enclosed_mass.data / shells.radius.data)
    assert (speed / shells.circular_velocity.data).to_value(u.one) == pytest.approx(1, rel=1e-3)
    assert "radius" in shells.simlab.dequantify().indexes


def test_changing_a_quantity_leaves_its_source(z1):
    gas = z1.subhalo(0).gas
    before, q = gas.Temperature.values.copy(), gas.Temperature.simlab.quantify()
    q *= 2
    assert (gas.Temperature.values == before).all()


def test_too_much_to_quantify_is_refused_before_reading(z1, monkeypatch):
    gas = z1.gas[["Masses", "Coordinates", "ParticleIDs"]].isel(particle=np.zeros(10**6, int))
    monkeypatch.setenv("MEM_LIMIT", "1M")
    with pytest.raises(simlab.TooLarge, match="Reading 2 fields whole"):
        gas.simlab.quantify()


CALLS = {
    "project": lambda p: simlab.project(p, width="40 kpc", pixels=16),
    "smoothing_lengths": simlab.smoothing_lengths,
    "profile": lambda p: simlab.profile(p, [p.Velocities.sel(axis="x")], range=("1 kpc", "20 kpc")),
    "rings": lambda p: simlab.profile([p], geometry="cylindrical", range=("1 kpc", "20 kpc")),
    "histogram": lambda p: simlab.histogram(p, "StellarAge", weight=p.Masses, range=("1 Gyr", "5 Gyr")),
    "phase_diagram": lambda p: simlab.phase_diagram(p, "StellarAge", "Masses", bins=4),
    "running_median": lambda p: simlab.running_median(p, "Radius", "StellarAge", bins=3),
    "color_image": lambda p: simlab.color_image(p, width="40 kpc", pixels=16),
    "kinematics": lambda p: simlab.kinematics(p, within="20 kpc"),
    "shape": lambda p: simlab.shape(p, within="20 kpc"),
    "half_radius": simlab.half_radius,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_measurement_takes_quantities_in_any_unit(z1, call):
    stars = z1.subhalo(0).centered().stars
    expected, q = call(stars), stars.simlab.quantify()
    xr.testing.assert_allclose(call(q), expected)
    for name, unit in {"Coordinates": "Mpc", "Velocities": "m/s", "Masses": "g"}.items():
        q[name] = q[name].copy(data=q[name].data.to(unit))
    xr.testing.assert_allclose(call(q).simlab.to_physical(), expected, rtol=1e-4, atol=1e-9)


def test_fits_and_mass_functions_take_quantities(z1):
    shells = simlab.profile(z1.halo(0).centered().dm)
    for fit in (simlab.fit_nfw, simlab.fit_power_law):
        xr.testing.assert_allclose(fit(shells.simlab.quantify()), fit(shells))
    counted = (simlab.mass_function(halos, "GroupMass") for halos in (z1.halos, z1.halos.simlab.quantify()))
    xr.testing.assert_allclose(*counted)


def test_arguments_take_quantities(code):
    halos, stored = code.halos.simlab.quantify(), code.halos.isel(halo=0)
    first = halos.isel(halo=0)
    sphere = code.sphere(first.GroupPos, 2 * first.Group_R_Crit200)
    assert sphere.radius == pytest.approx(2 * float(stored.Group_R_Crit200))
    assert sphere.centered(first.GroupPos, first.GroupVel).frame.center == pytest.approx(
        stored.GroupPos.values
    )
    found = code.search(of="halo", GroupMass__range=(0.999 * first.GroupMass, 1.001 * first.GroupMass))
    assert found.halo.values.tolist() == [0]
    inside = (
        code.per_halo("dm", how="count", within=each.Group_R_Crit200 / 2) for each in (halos, code.halos)
    )
    xr.testing.assert_equal(*inside)
    stacks = (
        code.profiles(each.isel(halo=[0, 1]), "dm", of="halo", scale=each.Group_R_Crit200, bins=4)
        for each in (halos, code.halos)
    )
    xr.testing.assert_allclose(*stacks)


@pytest.fixture
def own_fields(monkeypatch):
    monkeypatch.setitem(DERIVED, 0, dict(DERIVED[0]))


@pytest.mark.parametrize("kelvin", [1, u.K])
def test_a_derived_field_converts_a_quantity(z1, own_fields, kelvin):
    @simlab.derived_field("gas", units="keV")
    def Heat(Temperature):
        return constants.k_B * Temperature * kelvin

    assert float(z1.subhalo(6).gas.Heat.max()) == pytest.approx(0.145, abs=5e-4)


def test_a_derived_field_in_the_wrong_unit_is_refused(z1, own_fields):
    @simlab.derived_field("gas", units="keV")
    def Heat(Temperature):
        return constants.c * Temperature

    with pytest.raises(simlab.UnitError, match="Heat returned a Quantity in K m / s"):
        z1.subhalo(6).gas.Heat.load()


def test_a_derived_field_may_ask_for_the_epoch(code, own_fields):
    @simlab.derived_field("gas", units="Msun/kpc3")
    def Comoving(Density, scale_factor, redshift):
        return Density * scale_factor**2 / (1 + redshift)

    gas = code.subhalo(6).gas
    assert gas.Comoving.values == pytest.approx(gas.Density.values * 1e10 * H**2, rel=1e-5)


def test_magnitudes_combine_as_light(z1, code):
    summed = z1.per_subhalo("stars", "GFM_StellarPhotometrics").sel(band="r")
    assert float(summed[6]) == pytest.approx(-22.45, abs=0.005)
    assert (summed.isnull() == (z1.per_subhalo("stars", how="count") == 0)).all()
    stars = code.subhalo(6).centered().stars
    r, count = stars.GFM_StellarPhotometrics.sel(band="r"), stars.sizes["particle"]
    mean = z1.per_subhalo("stars", "GFM_StellarPhotometrics", "mean").sel(band="r")[6]
    assert float(mean) == pytest.approx(float(summed[6]) + 2.5 * np.log10(count))
    image = simlab.project(stars, r, width="400 kpc", pixels=40)
    assert -2.5 * np.log10(np.nansum(10 ** (-0.4 * image.values)) * 10**2) == pytest.approx(-22.45, abs=0.005)
    one_bin = {"bins": [0, 1e4], "log": False}
    assert simlab.histogram(stars, "Radius", weight=r, **one_bin).values == pytest.approx([float(summed[6])])
    assert simlab.profile(stars, r, weight=None, **one_bin)[r.name].values == pytest.approx([float(mean)])
    age = np.average(stars.StellarAge, weights=10 ** (-0.4 * r.values))
    assert simlab.profile(stars, "StellarAge", weight=r, **one_bin).StellarAge.values == pytest.approx([age])
    for measure in (simlab.kinematics, simlab.shape, simlab.half_radius):
        xr.testing.assert_allclose(
            measure(stars, weight=r), measure(stars, weight=stars.Luminosity.sel(band="r"))
        )
    with pytest.warns(UserWarning, match="sum of magnitudes"):
        assert "units" not in r.sum().attrs


def test_colours_from_ages_are_those_of_a_mini_snapshot(z1):
    stars, options = z1.subhalo(6).centered().stars, {"width": 30, "pixels": 16}
    mini = simlab.color_image(stars.drop_vars("GFM_StellarPhotometrics"), **options)
    assert simlab.color_image(stars, from_ages=True, **options).identical(mini)
    assert not simlab.color_image(stars, **options).equals(mini)


def test_a_sum_of_temperatures_warns(z1):
    with pytest.warns(UserWarning, match='how="mean"') as caught:
        z1.per_halo("gas", "Temperature")
    assert caught[0].filename == __file__


def test_particles_in_another_order_are_refused(z1):
    stars = z1.subhalo(0).centered().stars
    by_age = stars.sortby("StellarAge")
    for field in (by_age.StellarAge, np.log10(by_age.StellarAge), stars.StellarAge[::-1]):
        with pytest.raises(simlab.ArgumentError, match="another order"):
            simlab.profile(stars, [field])
    with pytest.raises(simlab.ArgumentError, match="another order"):
        simlab.profile(by_age.simlab.quantify(), [stars.StellarAge])
    xr.testing.assert_allclose(
        simlab.profile(by_age, [by_age.StellarAge]), simlab.profile(stars, "StellarAge")
    )


def test_a_field_given_to_a_dataset_that_nothing_keeps_warns(z1):
    sub = z1.subhalo(0)
    with pytest.warns(UserWarning, match="Name it first"):
        sub.stars["R"] = sub.stars.Masses
    with pytest.warns(UserWarning, match="Name it first"):
        z1.subhalos["R"] = 1
    stars, kept = sub.stars, {"gas": sub.gas}
    stars["R"] = kept["gas"]["R"] = 1
    assert "R" in stars


def test_lengths_over_h_warn_that_they_are_physical(z0, z1):
    with pytest.warns(UserWarning, match='"1 cMpc/h" for comoving'):
        assert z1.sphere([0, 0, 0], "1 Mpc/h").radius == pytest.approx(1476, abs=1)
    for snap, clear in ((z1, "1 cMpc/h"), (z1, "1 pMpc/h"), (z1, "1 Mpc"), (z0, "1 Mpc/h")):
        snap.sphere([0, 0, 0], clear)


def test_a_bare_number_for_a_web_name_warns_in_a_physical_run(z1, code):
    with pytest.warns(UserWarning, match="1e10 Msun/h even in a physical run"):
        assert z1.search(mass_stars__gt=1e10).sizes["subhalo"] == 0
    assert z1.search(mass_stars__gt="1e10 Msun", mass_gas__gt=0, len__gt=5).sizes["subhalo"]
    assert code.search(mass_stars__gt=1).sizes["subhalo"]


def test_every_way_to_ask_a_mini_snapshot_names_the_full_ones(tmp_path):
    for number in (91, 98, 99):
        chunk = numbered(0, 1)
        chunk[0].update(Density=[1.0], InternalEnergy=[1.0], Masses=[1.0], Coordinates=np.ones((1, 3)))
        if number != 98:
            chunk[0].update(NeutralHydrogenAbundance=[0.5], MagneticField=np.ones((1, 3)))
        write_snapshot(tmp_path, [chunk], number, a=number / 99)
    snap, name = simlab.open(tmp_path).snapshot(98), "NeutralHydrogenAbundance"
    gas = snap.gas
    for ask in (
        lambda: gas.NeutralHydrogenAbundance,
        lambda: gas.NeutralHydrogenMass,
        lambda: gas.isel(particle=[0])[name],
        lambda: gas[["Masses", name]],
        lambda: simlab.project(gas, name, center=[0, 0, 0]),
        lambda: snap.sphere([0, 0, 0], 5).centered(velocity=0).gas[name],
    ):
        with pytest.raises(simlab.FieldError, match=r"mini snapshot.* 91 and 99"):
            ask()
    assert (hasattr(gas, name), gas.get(name), name in gas) == (False, None, False)
    with pytest.raises(AttributeError, match="no attribute 'Density'"):
        _ = gas[["Masses"]].Density
    assert pickle.loads(pickle.dumps(gas)).identical(gas)
