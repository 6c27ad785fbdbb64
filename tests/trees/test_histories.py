"""Black holes, tracer tracks and mocks, held to the snapshots that they describe."""

import os
import shutil

import h5py
import numpy as np
import pytest
from astropy import constants
from astropy import units as u

import simlab


def editable(sim, part, folder):
    """The run's last catalog, with a copy of part of its postprocessing."""
    shutil.copytree(sim.path / "output/groups_099", folder / "output/groups_099", copy_function=os.symlink)
    source, target = (base / "postprocessing" / part for base in (sim.path, folder))
    target.parent.mkdir()
    (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
    return simlab.open(folder), target


@pytest.mark.parametrize("suite", ["tng", "illustris"])
def test_a_black_holes_history_passes_through_the_snapshots(demo, suite):
    snap = demo(suite, "physical")[0].snapshot(z=2)
    hole = snap.subhalo(0).black_holes.isel(particle=0)
    history = snap.simulation.black_hole_history(hole.ParticleIDs)
    assert (np.diff(history.Age) > 0).all()
    then = history.isel(entry=np.abs(history.Redshift.values - snap.redshift).argmin())
    for ours, theirs in (("mass", "BH_Mass"), ("mdot", "BH_Mdot"), ("rho", "BH_Density")):
        assert then[ours].units == hole[theirs].units
        assert then[ours].item() == pytest.approx(hole[theirs].item(), rel=1e-3)


@pytest.mark.parametrize("suite", ["tng", "illustris"])
def test_accretion_rates_are_stored_in_the_unit_of_the_specification(demo, suite):
    """The TNG specification gives 10.22 Msun/yr for the files of both suites."""
    sim, _ = demo(suite, "physical")
    rates = sim.black_hole_details().mdot
    with h5py.File(sim.path / "postprocessing/blackhole_details.hdf5") as file:
        np.testing.assert_allclose(rates, 10.22 * file["mdot"][()], rtol=1e-3)
    assert rates.units == "Msun/yr" and rates.max() > 0


def test_black_hole_mergers_keep_their_row_numbers_and_their_own_times(demo):
    sim, _ = demo(units="physical")
    every = sim.black_hole_mergers()
    id = every.id_out.values[0]
    own = sim.black_hole_mergers(id)
    assert own.merger.values.tolist() == np.flatnonzero((every.id_in == id) | (every.id_out == id)).tolist()
    assert own.next.values[:-1].tolist() == own.merger.values[1:].tolist()
    with h5py.File(sim.path / "postprocessing/blackhole_mergers.hdf5") as file, np.errstate(invalid="ignore"):
        np.testing.assert_allclose(every.mass_in, file["mass_in"][()] * 1e10 / 0.6774)
        density = file["details/rho"][:, 2] * 1e10 * 0.6774**2 / file["details/time"][:, 2] ** 3
    np.testing.assert_allclose(every.details_rho.sel(moment="remnant"), density)
    assert sim.black_hole_mergers(1).load().sizes["merger"] == 0
    with pytest.raises(simlab.NotFound, match="no black hole 1"):
        sim.black_hole_history(1)


def test_details_that_were_not_found_are_not_zeros(demo, tmp_path):
    sim, path = editable(demo()[0], "blackhole_mergers.hdf5", tmp_path)
    with h5py.File(path, "a") as file:
        for dataset in file["details"].values():
            dataset[0, 1] = 0
    assert np.isnan(sim.black_hole_mergers().details_mass.values[0]).tolist() == [False, True, False]


def test_a_wrong_list_of_black_holes_is_not_believed(demo, tmp_path):
    sim, path = editable(demo()[0], "blackhole_details.hdf5", tmp_path)
    with h5py.File(path, "a") as file:
        file["unique/first_index"][0] += 3
        id = file["unique/id"][0]
        masses = file["mass"][()][file["id"][()] == id]
    np.testing.assert_array_equal(sim.black_hole_history(id).mass, masses)
    assert (sim.black_hole_details().id == id).sum() == len(masses)


@pytest.mark.parametrize("kind", ["halo", "subhalo"])
def test_tracks_follow_the_parents_in_the_snapshots(demo, kind):
    sim, _ = demo(units="physical")
    owner = getattr(sim.snapshot(), kind)(0)
    tracks = owner.tracer_tracks(["pos", "vel", "temp", "parent_indextype"])
    assert sorted(tracks.TracerIDs.values) == sorted(owner.tracers.TracerID.values)
    in_gas = owner.tracer_tracks([], parents="gas")
    assert set(in_gas.ParentIDs.values) <= set(owner.gas.ParticleIDs.values)
    assert in_gas.sizes["tracer"] == (tracks.ParentType == 0).sum() > 0

    snap = sim.snapshot(z=2)
    then = tracks.sel(snapshot=snap.number)
    then = then.isel(tracer=then.parent_indextype.values < 10**11)
    parents = snap.gas.isel(particle=then.parent_indextype.values)
    for ours, theirs in (("pos", "Coordinates"), ("vel", "Velocities"), ("temp", "Temperature")):
        np.testing.assert_allclose(then[ours].values, parents[theirs].values, rtol=2e-3, atol=1e-3)


def test_tracks_stored_as_logarithms_say_so(demo, tmp_path):
    plain = demo()[0].snapshot().halo(0).tracer_tracks(["temp", "sfr"])
    sim, folder = editable(demo()[0], "tracer_tracks", tmp_path)
    for name in ("temp", "sfr"):
        with h5py.File(folder / f"tr_all_groups_99_{name}.hdf5", "a") as file, np.errstate(divide="ignore"):
            file[name][:] = np.log10(file[name][()])
    logged = sim.snapshot().halo(0).tracer_tracks(["temp", "sfr"])
    assert (plain.temp.units, plain.sfr.units) == ("K", "Msun/yr")
    for name in ("temp", "sfr"):
        values = u.Dex(logged[name].values, u.Unit(logged[name].units)).physical
        np.testing.assert_allclose(values.to_value(plain[name].units), plain[name].values, rtol=1e-5)


def test_tracks_of_nothing_and_of_what_has_none(demo):
    sim, facts = demo()
    starless = sim.snapshot().subhalo(facts["planted"]["subhalo_without_stars"])
    assert starless.tracer_tracks("pos", "stars").pos.values.shape == (0, len(facts["full_snapshots"]), 3)
    with pytest.raises(simlab.FieldError, match="Did you mean temp"):
        starless.tracer_tracks("Temp")
    with pytest.raises(simlab.ArgumentError, match="not 'dm'"):
        starless.tracer_tracks(parents="dm")
    with pytest.raises(simlab.NotFound, match="snapshot 99, not 50"):
        sim.snapshot(50).halo(0).tracer_tracks()


def test_a_mock_image_adds_up_to_its_magnitude(demo):
    sim, facts = demo("illustris")
    mock = sim.snapshot().subhalo(facts["discs"][0]).stellar_mock()
    assert mock.Image.dims == ("view", "band", "y", "x")
    one = mock.sel(view=2, band="r_SDSS")
    pixel = (np.diff(mock.x.simlab.quantity)[0] / (10 * u.pc)) ** 2 * u.sr
    per_hertz = one.EffectiveWavelength.simlab.quantity**2 / constants.c
    flux = (one.Image.simlab.quantity.sum() * pixel * per_hertz).to(u.Jy)
    assert flux.to_value(u.ABmag) == pytest.approx(one.Magnitude.item(), abs=0.05)
    spectrum = mock.SED.interp(wavelength=one.EffectiveWavelength.item()).item() * u.Unit(mock.SED.units)
    flux = (spectrum * per_hertz / (4 * np.pi * (10 * u.pc) ** 2)).to(u.Jy)
    assert flux.to_value(u.ABmag) == pytest.approx(one.Magnitude.item(), abs=0.05)


@pytest.mark.parametrize("kept", [0, 0.001, 0.6, 0.98])
def test_a_truncated_mock_is_refused(demo, tmp_path, kept):
    sim, folder = editable(demo()[0], "stellar_mocks", tmp_path)
    path = folder / "099" / "broadband_0.fits"
    os.truncate(path, int(kept * path.stat().st_size))
    with pytest.raises(simlab.DataError, match=r"broadband_0\.fits"):
        sim.snapshot().subhalo(0).stellar_mock()


def test_what_is_not_here_says_where_it_goes(demo):
    sim, _ = demo("eagle")
    sub = sim.snapshot().subhalo(0)
    for call in (sim.black_hole_mergers, sim.black_hole_details, sub.tracer_tracks, sub.stellar_mock):
        with pytest.raises(simlab.NotFound, match="postprocessing"):
            call()
