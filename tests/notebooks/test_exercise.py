"""`simlab.Exercise`, at z = 2 in two suites. The right values come from illustris_python and astropy."""

import astropy.units as u
import illustris_python as il
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simlab
from simlab.exercises import feedback

HINT = "Use `.max()`."
A, H = 1 / 3.00202814, 0.6774


@pytest.fixture(scope="module")
def snap(demo_run):
    return simlab.open(demo_run("tng"), units="physical").snapshot(z=2)


@pytest.fixture(scope="module")
def stored(demo_run):
    """The halo catalog in code units."""
    return il.groupcat.loadHalos(str(demo_run("tng") / "output"), 33)


@pytest.fixture
def said(snap, capsys):
    def check(solution, *answers, snapshot=snap, **options):
        assert simlab.Exercise(snapshot, solution, HINT, **options).check(*answers) is None
        return capsys.readouterr().out

    return check


def is_right(text):
    return text == "\N{CHECK MARK} Correct!\n"


def test_a_right_value_is_accepted_in_every_form(said, snap, stored):
    code = float(stored["Group_R_Crit200"][0])
    kpc, labelled = code * A / H, snap.halos.Group_R_Crit200[0]
    in_code_units = snap.simulation.with_units("code").snapshot(z=2).halos.Group_R_Crit200[0]
    answers = [
        *(kpc, round(kpc, 1), np.float32(kpc), np.array([kpc]), [kpc], pd.Series([kpc]), {"R200": kpc}),
        *(f"{kpc} kpc", f"{code} ckpc/h", str(kpc), (kpc * u.kpc).to("lyr"), xr.DataArray(kpc)),
        *(labelled, labelled.simlab.quantify(), labelled.expand_dims("x").chunk(), in_code_units),
        in_code_units * A / H,
    ]
    for solution in (labelled, in_code_units, kpc * u.kpc):
        for answer in answers:
            assert is_right(said(lambda value=solution: value, answer)), answer


def test_the_solution_is_that_of_the_open_run(said, demo_run):
    eagle = simlab.open(demo_run("eagle")).snapshot(z=2)
    side = 6000 / 3.012 / 0.6777

    def solution():
        return eagle.dm.Coordinates.max()

    assert is_right(said(solution, side, snapshot=eagle))
    assert is_right(said(solution, "6 cMpc/h", snapshot=eagle))
    assert "factor of `h` and `a` and `1000`." in said(solution, 6, snapshot=eagle)


@pytest.mark.parametrize(
    ("field", "wrong", "words"),
    [
        ("Group_R_Crit200", lambda code: code, "factor of `h` and `a`."),
        ("Group_R_Crit200", lambda code: code / H, "factor of `a`."),
        ("Group_R_Crit200", lambda code: code / A / H, "factor of `a`."),
        ("Group_R_Crit200", lambda code: code * A, "factor of `h`."),
        ("Group_R_Crit200", lambda code: code * A * H, "factor of `h`."),
        ("Group_R_Crit200", lambda code: code * A / H / 1000, "factor of `1000`."),
        ("Group_R_Crit200", lambda code: code * A / H * 1.03, "is close"),
        ("Group_R_Crit200", lambda code: code * A / H * 1.2, "kpc, is too high"),
        ("Group_M_Crit200", lambda code: code / H, "factor of `1e10`."),
        ("Group_M_Crit200", lambda code: code, "factor of `h` and `1e10`."),
        ("Group_M_Crit200", lambda code: np.log10(code * 1e10 / H), "logarithm"),
        ("Group_M_Crit200", lambda code: np.log(code * 1e10 / H), "logarithm"),
        ("Group_M_Crit200", lambda code: -code * 1e10 / H, "wrong sign"),
        ("Group_M_Crit200", lambda code: code * 0.8e10 / H, "Msun, is too low"),
        ("Group_M_Crit200", lambda code: code * 1e10 / H * u.kpc, "is in kpc, but it must convert to Msun"),
    ],
)
def test_a_wrong_value_gets_its_cause_and_the_hint_but_not_the_answer(
    said, snap, stored, field, wrong, words
):
    text = said(lambda: snap.halos[field][0], wrong(float(stored[field][0])))
    assert "Not right yet" in text and words in text and text.endswith(f"Hint: {HINT}\n")
    assert f"{snap.halos[field][0].item():.4g}" not in text


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "is None"),
        (np.nan, "NaN"),
        (np.inf, "too high"),
        (np.ones(3).sum, "Add `()`"),
        ([1.0, 2.0], "must have one value, but it has 2.\n"),
        ((0, 25), "with a decimal point"),
        ("0,25", "with a decimal point"),
        ([], "it has 0"),
        (xr.Dataset({"mass": 1.0}), "whole Dataset"),
        ("heavy", "not a number and a unit"),
        (object(), "must consist of numbers"),
        (25, "percentage"),
    ],
)
def test_an_answer_of_the_wrong_kind_raises_nothing(said, answer, words):
    assert words in said(lambda: 0.25, answer)


def test_a_column_that_is_given_by_mistake_is_not_read(said, snap):
    column = snap.gas.Masses.chunk().map_blocks(lambda block: 1 / 0, template=snap.gas.Masses.chunk())
    assert f"it has {column.size:,}" in said(lambda: 0.25, column)


def test_pure_numbers_counts_and_arrays(said):
    assert is_right(said(lambda: 0.25, "25%")) and is_right(said(lambda: 0.25, 25 * u.percent))
    assert is_right(said(lambda: 1000, 1000.0)) and "too high" in said(lambda: 1000, 1001)
    assert is_right(said(lambda: 1.0, 1.04, tolerance=0.05)) and not is_right(said(lambda: 1.0, 1.04))
    assert is_right(said(lambda: [1 * u.Mpc, 5 * u.kpc], ["1000 kpc", 0.005]))
    assert is_right(said(lambda: [np.nan, 0.0], np.array([np.nan, 0.0])))
    assert "wrong order" in said(lambda: [1.0, 2.0, 3.0], (3, 2, 1))
    assert "2 of your 3 values are right. The first wrong one is number 2." in said(
        lambda: [1, 2, 3], [1, 5, 3]
    )


def test_ids_are_accepted_in_any_form_and_order(said, snap, stored):
    ids = np.flatnonzero(stored["Group_M_Crit200"] * 1e10 / H > 1e11)
    found = snap.search(of="halo", Group_M_Crit200__gt="1e11 Msun")
    objects = [snap.halo(id) for id in ids]
    assert len(ids) > 2
    for solution in (found, found.halo, objects):
        for answer in (
            ids[::-1],
            ids.tolist(),
            set(ids),
            ids * 1.0,
            pd.Index(ids),
            found,
            found.halo,
            objects,
        ):
            assert is_right(said(lambda value=solution: value, answer)), answer
    assert "missing: 2. IDs that do not belong: 1." in said(lambda: found, [*ids[2:], 10**6])
    assert "whole numbers" in said(lambda: found, found.Group_M_Crit200)


def test_ids_of_another_snapshot_kind_or_run_are_named(said, snap, demo_run):
    today, twin = snap.simulation.snapshot(z=0), simlab.open(demo_run("illustris")).snapshot(z=2)
    for answer, words in [
        (today.subhalos.subhalo[3], "another snapshot"),
        (today.subhalo(3), "subhalo IDs of snapshot 99"),
        (snap.halos.halo[3], "These are halo IDs"),
        (snap.halo(3), "You gave halo IDs"),
        (twin.subhalos.subhalo[3], "another run"),
        (4, "the ID of another subhalo"),
    ]:
        assert words in said(lambda: snap.subhalo(3), answer)


def test_a_mistake_inside_the_tolerance_is_named_and_a_rounded_answer_is_not(said, snap):
    galaxy = snap.subhalo(snap.subhalos.SubhaloWindMass.idxmax())
    stars, with_wind = galaxy.stars.Masses.sum(), galaxy.particles(4).Masses.sum()
    options = {"mistakes": {"You counted the wind.": lambda: with_wind}, "tolerance": 0.1}
    assert 1 < with_wind / stars < 1.1
    assert "You counted the wind." in said(lambda: stars, with_wind.item(), **options)
    assert is_right(said(lambda: stars, float(f"{stars.item():.1e}"), **options))
    # Where a mistake changes nothing, as in a run without wind, the answer is right.
    assert is_right(said(lambda: with_wind, with_wind, **options))


def test_each_of_several_answers_gets_its_own_line(said):
    options = {"mistakes": {"You doubled it.": lambda: (None, 4.0, None)}}
    assert is_right(said(lambda: (1, 2.0, 3), 1, 2, 3)) and is_right(said(lambda: (1, 2.0, 3), [1, 2, 3]))
    assert said(lambda: (1, 2.0, 3), 1, 4.01, ..., **options).splitlines() == [
        "Answer 1: \N{CHECK MARK} Correct!",
        "Answer 2: \N{BALLOT X} Not right yet. You doubled it.",
        "Answer 3: \N{WHITE CIRCLE} No answer yet.",
        f"Hint: {HINT}",
    ]
    assert "must be 3, and you gave 2" in said(lambda: (1, 2.0, 3), 1, 2)


@pytest.mark.parametrize("answers", [(), (...,), (..., [..., 1])])
def test_without_an_answer_nothing_is_computed(said, answers):
    assert said(lambda: 1 / 0, *answers).startswith("\N{WHITE CIRCLE} No answer yet. Replace `...`")


@pytest.mark.parametrize(
    ("solution", "mistake", "cause"),
    [
        (lambda: 1 / 0, None, "ZeroDivisionError"),
        (lambda: None, None, "None"),
        (lambda: 1, lambda: {}["mass"], "KeyError"),
        (lambda: 1, lambda: (1, 2), "as many answers"),
    ],
)
def test_a_fault_of_the_exercise_is_not_blamed_on_the_answer(said, solution, mistake, cause):
    with pytest.raises(simlab.SimlabError, match=f"exercise's own code failed.*{cause}"):
        said(solution, 5, mistakes=mistake and {"Wrong.": mistake})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"snapshot": "Demo-TNG"}, "must be a snapshot"),
        ({"solution": 5}, "lambda:"),
        ({"hint": None}, "must be text"),
        ({"mistakes": {"Wrong.": 5}}, "lambda:"),
        ({"mistakes": ["Wrong."]}, "must be a dict"),
        ({"tolerance": 5}, "fraction"),
        ({"tolerance": "5%"}, "fraction"),
    ],
)
def test_bad_arguments_are_rejected(snap, changes, words):
    with pytest.raises(simlab.ArgumentError, match=words):
        simlab.Exercise(**{"snapshot": snap, "solution": lambda: 1, "hint": HINT, **changes})


def test_a_hint_stays_text_in_a_page():
    assert feedback._as_html("<b>Use `a < b`") == "&lt;b&gt;Use <code>a &lt; b</code>"
