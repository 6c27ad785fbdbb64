import csv
import math

import pytest
from astropy import units as u

from simlab.formats.arepo.supplements.images import image_sets
from simlab.formats.arepo.supplements.layouts import layout_of, layouts, meanings
from simlab.formats.eagle.headers import UNITS, EagleFieldTable
from simlab.formats.field_table import FieldTable, entries, table_lines
from simlab.units.system import COMPONENTS, UnitSystem
from tools import field_reference


@pytest.fixture(scope="module")
def published(real):
    path = real.parent / "fields.csv"
    if not path.exists():
        pytest.skip("there is no fields.csv beside the real files")
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def described(line):
    if line["suite"] == "eagle":
        field_table = EagleFieldTable("eagle", "eagle", UNITS)
    else:
        field_table = FieldTable("arepo", line["suite"], UnitSystem())
    entry = field_table.entry(line["table"], line["field"])
    assert entry, line
    return entry, field_table.units.describe("", entry.unit, 0, 0)


def test_every_published_field_has_its_exponents_and_labels(published):
    assert len(published) > 900
    for line in published:
        entry, _ = described(line)
        for name in ("a_exponent", "h_exponent"):
            assert getattr(entry, name) == pytest.approx(float(line[name] or "nan"), nan_ok=True, abs=1e-3), (
                line
            )
        labels = COMPONENTS.get(entry.components, ())
        assert len(labels) == int(line["shape"].partition(",")[2] or 0), line
        for ours, theirs in zip(labels, line["components"].split("|"), strict=False):
            assert ours == {"bh": "black_holes"}.get(theirs, theirs) or theirs.startswith("unused"), line
        if line["suite"] == "tng" and line["in_mini_snapshots"]:
            assert entry.in_mini == line["in_mini_snapshots"], line


@pytest.mark.filterwarnings("ignore:.*multiple slashes")
def test_every_published_unit_converts_as_astropy_says(published):
    gaussian = u.g**0.5 / u.cm**0.5 / u.s
    names = {
        "Msun": u.Msun,
        "kpc": u.kpc,
        "Mpc": u.Mpc,
        "km": u.km,
        "s": u.s,
        "cm": u.cm,
        "erg": u.erg,
        "yr": u.yr,
    }
    for line in published:
        entry, info = described(line)
        if not line["unit"]:
            assert not entry.unit, line
            continue
        if "**0.5" in line["unit"] or "**(" in line["unit"]:
            theirs = eval(line["unit"].replace("1e10 ", "1e10*"), names)
        else:
            theirs = u.Quantity(1, line["unit"])
        ours = u.Unit(info.physical_units)
        if u.G in ours.bases:
            ours = ours / u.G * gaussian
        # The simulations' solar mass is 0.03% above astropy's.
        assert info.factor == pytest.approx(theirs.to_value(ours), rel=3e-4), line


@pytest.mark.parametrize("table", ["arepo", "eagle"])
def test_every_line_has_a_short_description_and_no_twin(table):
    seen = set()
    for entry in entries(table):
        assert 3 < len(entry.description) <= 70, entry
        assert entry.description != entry.field or entry.field in ("Density", "Mass", "Velocity"), entry
        places = {(entry.field, name, entry.only_in) for name in entry.tables}
        assert not places & seen, entry
        seen |= places


def test_the_supplement_tables_agree_and_astropy_reads_their_units():
    names = [layout.name for layout in layouts()]
    assert len(set(names)) == len(names)
    assert {line["supplement"] for line in table_lines("supplement_fields")} <= {*names, *image_sets()}
    labels = {}
    for layout in layouts():
        if layout.part_of:
            assert layout.part_of in names
        elif not (layout.named_by_file or layout.name.startswith("bars")):
            assert layout_of(layout.name, "") == layout
        for meaning in meanings(layout.name):
            info = UnitSystem().describe("", meaning.unit, meaning.a_exponent, meaning.h_exponent)
            assert not meaning.unit or math.isfinite(u.Unit(info.physical_units).scale)
            # Two supplements that share a dimension must merge.
            for dim in meaning.dims:
                assert dim in COMPONENTS or labels.setdefault(dim, layout.name) == layout.name


def test_the_field_reference_is_current():
    stored = field_reference.PAGE.read_text(encoding="utf-8")
    assert stored == field_reference.page(), "run `python -m tools.field_reference`"
