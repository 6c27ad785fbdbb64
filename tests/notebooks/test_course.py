"""Every tutorial runs as a student would run it, solutions included, and shows no error or warning."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError

from tests.notebooks import course

ALL = sorted(course.FOLDER.glob("*.ipynb"))
THREE_SUITES = course.FOLDER / "07-three-simulations.ipynb"
ON_ONE_RUN = [path for path in course.TUTORIALS if path != THREE_SUITES]

# What the text says that the reader will see, by tutorial. Each is evaluated after the last solution.
CLAIMS = {
    "01": ["physical.attrs['units'] == 'kpc' != stored.attrs['units']"],
    "02": ["efficiency.max() < 0.6", "trend.middle.dropna('Group_M_Crit200').argmin('Group_M_Crit200') == 0"],
    "03": [
        "np.isclose(galaxy.stars.Masses.sum(), row.SubhaloMassType.sel(part_type='stars'), rtol=1e-5)",
        "np.ptp(as_stored.values[:, 0]) > 0.9 * snap.box_size > 3 * np.ptp(centered.values[:, 0])",
        "abs(measured[-1].item() / np.interp(measured.radius[-1], total.radius, total) - 1) < 0.15",
        "measured[-1].item() > 1.3 * np.interp(measured.radius[-1], visible.radius, visible)",
        "motion.kappa_co > 0.4 and old_radius < young_radius and dark_within_8 < dark_within_50",
    ],
    "04": [
        "unrelated != galaxy.at(z=1)",
        "len(last) == analogues.sizes['subhalo'] and last.GyrAgo.min() > 2",
        "orbit.InfallRedshift > merger.Redshift",
        "radius_then > simlab.half_radius(galaxy.centered().dm)",
    ],
    "05": [
        "abs(total_mass(sphere) / m200 - 1) < 0.01 and 0.5 < budget.sum(axis=1).max() < 1",
        "0.4 < virial_temperature.simlab.quantity.to_value('K') / typical.Temperature.max().item() < 2.5",
        "mean_temperature > typical.Temperature.max()",
    ],
    "06": ["abs(omega.sum() / sim.cosmology.Om0 - 1) < 0.01", "history['warm-hot'].is_monotonic_increasing"],
    "07": ["len(tables) == 3", "all(1 < t[t.n_stars > 100]['size'].median() < 10 for t in tables.values())"],
    "08": [
        "falling.sizes['subhalo'] == len(table.gradient) > 0",
        "Path(f'{package}.zip').stat().st_size > 1e5",
    ],
}

# What participants get wrong on Demo-TNG, and words that the check must then say.
MISTAKES = {
    "01": {
        "exercise_1.check(snap.halos.sizes['halo'], count_early)": "all the halos",
        "exercise_1.check(count_early, count_today)": "is too low",
        "exercise_2.check(100 / h, ...)": "wrong factor of `a`.",
        "exercise_2.check(100 * a * h, ...)": "wrong factor of `h`.",
        "exercise_2.check(..., 50)": "wrong factor of `h` and `1e10`.",
        "exercise_2.check(..., 50e10 * a / h)": "does not depend on the scale factor",
        "exercise_3.check(np.log10(largest))": "logarithm",
        "exercise_3.check(largest[::-1])": "wrong order",
    },
    "02": {
        "exercise_1.check(analogues.subhalo[1:], median_mass)": "missing: 1.",
        "exercise_1.check(analogues.SubhaloGrNr, median_mass)": "These are halo IDs",
        "exercise_1.check(analogues, analogues.SubhaloMass.median())": "mostly dark matter",
        "exercise_2.check(size.median())": "poorly resolved",
        "exercise_3.check(found.IsCentral.sum(), quenched_satellites)": "is too high",
    },
    "03": {
        "exercise_1.check(simlab.shape(edge_on.particles(4), '20 kpc').c_to_a)": "wind particles as stars",
        "exercise_2.check(old_radius, young_radius)": "exchanged",
        "exercise_3.check(100 * dark_within_8, 100 * dark_within_50)": "percentage",
    },
    "04": {
        "exercise_1.check(branch.Redshift.sel(snapshot=branch.SubhaloSFR.idxmax()).item())": "the redshift",
        "exercise_2.check([len(galaxy.mergers(min_ratio=r)) for r in ratios], ...)": "counts its columns",
        # A participant may reuse any name of the notebook.
        "today, galaxy, sim = galaxy, None, None; exercise_3.check(today.id, radius_then)": "ID today",
        "exercise_3.check(today, radius_then)": "snapshot 99 of Demo-TNG, and subhalo IDs of snapshot 33",
    },
    "05": {
        "exercise_1.check(0.6 * m_p * G * row.Group_M_Crit200 / k_B / row.Group_R_Crit200)": "factor of 2",
        "exercise_1.check(0.6 * m_p * G * m200 / (2 * k_B * r200))": "must convert to K",
        "exercise_2.check(halo.dm.Masses.sum() / galaxy.dm.Masses.sum())": "Use a sphere",
        "exercise_3.check(snap.profiles(largest, 'gas', 'Temperature', **one_shell).Temperature)": "star-forming",
    },
    "06": {
        "exercise_1.check((cells.HaloID >= 0).mean())": "You counted cells",
        "exercise_2.check(by_cell, by_volume, by_mass)": "Answer 2: \N{BALLOT X}",
        "exercise_3.check(temperature.median())": "below 1e11",
    },
    "07": {
        "exercise_1.check(fractions[0])": "must have 3 values",
        "exercise_2.check([table.stellar_mass.max() for table in tables.values()])": "at z = 0",
        "exercise_3.check([density / 1e9 for density in densities])": "factor of `1000`",
    },
    "08": {
        "exercise_1.check(run.snapshot(z=1).search(**notes['selection']))": "another snapshot",
        "exercise_2.check(median_radius / sim.snapshot(z=1).scale_factor)": "wrong factor of `a`.",
        "exercise_3.check(-median_gradient)": "wrong sign",
    },
}


def stem(path):
    return path.stem


@pytest.fixture
def home(tmp_path, demo_data, monkeypatch):
    """A student's empty home, on a hub that has the tiny runs."""
    monkeypatch.setenv("SIMLAB_DATA", str(demo_data))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return tmp_path


def study(notebook, home, claims=(), mistakes=()):
    """Each exercise must say that it has no answer yet, and then accept its solution."""
    cells, count = list(notebook.cells), sum(len(course.solutions(cell)) for cell in notebook.cells)
    wrong = [nbformat.v4.new_code_cell(code) for code in mistakes]
    notebook.cells += [nbformat.v4.new_code_cell(f"assert {claim}") for claim in claims] + wrong
    course.execute(notebook, home)
    assert course.complaints(notebook) == ""
    said = [text[2:].split(". Replace")[0] for text in course.feedback(cells)]
    assert said == ["No answer yet"] * count + ["Correct!"] * count
    for cell in wrong:
        (text,) = course.feedback([cell])
        assert "Not right yet" in text and mistakes[cell.source] in text, cell.source
    return notebook


def check(path, home, run="Demo-TNG"):
    notebook, mistakes = course.with_solutions(path, run), MISTAKES[path.name[:2]]
    if run != "Demo-TNG":
        # The solutions never reach an exercise's known mistakes, which could use a field that this suite lacks.
        compute = "[f() for e in (exercise_1, exercise_2, exercise_3) for f in e._mistakes.values()];"
        notebook.cells.append(nbformat.v4.new_code_cell(compute))
        mistakes = ()
    study(notebook, home, CLAIMS[path.name[:2]], mistakes)
    start = next(i for i, cell in enumerate(notebook.cells) if "## The figure" in cell.source)
    end = next(i for i, cell in enumerate(notebook.cells) if "## Exercises" in cell.source)
    assert any("image/png" in output.get("data", {}) for output in course.outputs(notebook.cells[start:end]))
    # A failing shell command raises nothing.
    assert "!simlab info" not in path.read_text() or "To cite" in course.printed(notebook)
    return notebook


@pytest.mark.parametrize("path", course.TUTORIALS, ids=stem)
def test_a_tutorial_runs_and_shows_what_it_says(path, home):
    check(path, home)
    assert not (home / "demo-runs").exists()


@pytest.mark.full
@pytest.mark.parametrize("run", ["Demo-Illustris", "Demo-EAGLE"])
@pytest.mark.parametrize("path", ON_ONE_RUN, ids=stem)
def test_changing_one_line_moves_a_tutorial_to_another_suite(path, run, home):
    check(path, home, run)


def test_the_three_suites_tutorial_writes_the_runs_that_a_new_hub_lacks(home, demo_data, monkeypatch):
    data = home / "data"
    data.mkdir()
    (data / "Demo-TNG").symlink_to(demo_data / "Demo-TNG")
    monkeypatch.setenv("SIMLAB_DATA", str(data))

    assert course.printed(check(THREE_SUITES, home)).count("Writing") == 2
    assert sorted(path.name for path in (home / "demo-runs").iterdir()) == ["Demo-EAGLE", "Demo-Illustris"]
    assert [path.name for path in data.iterdir()] == ["Demo-TNG"]


@pytest.mark.parametrize(
    ("code", "failure", "words"),
    [
        ("1 / 0", CellExecutionError, "ZeroDivisionError"),
        ("import warnings; warnings.warn('x')", AssertionError, "UserWarning"),
    ],
)
def test_an_error_or_a_warning_in_a_solution_is_noticed(code, failure, words, home):
    exercise = nbformat.v4.new_code_cell("pass")
    folded = nbformat.v4.new_markdown_cell(f"<details>\n\n```python\n{code}\n```\n\n</details>")
    nbformat.write(nbformat.v4.new_notebook(cells=[exercise, folded]), home / "faulty.ipynb")
    with pytest.raises(failure, match=words):
        study(course.with_solutions(home / "faulty.ipynb"), home)


@pytest.mark.parametrize("path", ALL, ids=stem)
def test_no_output_is_stored(path):
    notebook = course.read(path)
    nbformat.validate(notebook)
    assert not course.outputs(notebook.cells)
    assert not any(cell.get("execution_count") for cell in notebook.cells)
    assert "widgets" not in notebook.metadata


@pytest.mark.parametrize("path", course.TUTORIALS, ids=stem)
def test_a_tutorial_can_be_taught_as_it_stands(path):
    cells = course.read(path).cells
    text = "\n".join(cell.source for cell in cells)
    assert text.count("### Exercise") == sum(len(course.solutions(cell)) for cell in cells) >= 2
    (folded,) = [cell for cell in cells if cell.metadata.get("jupyter", {}).get("source_hidden")]
    assert (
        folded.source.count("simlab.Exercise(")
        == text.count("simlab.Exercise(")
        == text.count("### Exercise")
    )
    assert "**synthetic**" in cells[0].source and "simlab info" in text
    assert len(re.findall(r"^RUNS? = ", text, re.MULTILINE)) == 1
    assert course.LINE_TO_CHANGE in text or path == THREE_SUITES
    assert not re.search(r"\.(halo|subhalo|snapshot)\(\d", text), "a number that holds in one run only"


def test_the_welcome_and_the_timetable_list_all_eight_and_no_link_is_broken():
    def links(path):
        return set(re.findall(r"\]\(([^)\s]+)\)", path.read_text()))

    names = {path.name for path in course.TUTORIALS}
    assert len(names) == 8
    assert names <= links(course.FOLDER / "00-welcome.ipynb") & links(course.FOLDER / "README.md")
    for path in [*ALL, course.FOLDER / "README.md"]:
        assert all((course.FOLDER / link).exists() for link in links(path)), path


def test_the_tutors_example_works(home, capsys):
    names = {}
    for code in course.SOLUTION.findall((course.FOLDER.parent / "docs/tutor.md").read_text()):
        exec(code, names)
    for field in ("Group_R_Crit200", "Group_R_Crit500"):
        names["exercise"].check(names["halos"][field].values.max())
    waiting, right, wrong, _ = capsys.readouterr().out.splitlines()
    assert "No answer yet" in waiting and "Correct!" in right and "This is R500" in wrong
