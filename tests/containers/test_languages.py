"""The R and Octave image: its notebooks, run in a user's real server, against simlab's own answers."""

import json
import re

import numpy as np
import pytest

import simlab
from tests.containers.hubs import start_hub

pytestmark = [pytest.mark.full, pytest.mark.timeout(3600)]

EXECUTE = """
import json, nbclient, nbformat, re
notebook = nbformat.read({path!r}, 4)
choice = next(cell for cell in notebook.cells if cell.id == "choice")
for name, value in {choices!r}.items():
    choice.source = re.sub(rf"({{name}} (<-|=) )\\d+", rf"\\g<1>{{value}}", choice.source)
nbclient.execute(notebook, startup_timeout=240)
outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
"""


@pytest.fixture(scope="module")
def polyglot(tmp_path_factory, demo_data):
    offer = '[images]\noffer = ["python", "r-octave"]'
    with start_hub(tmp_path_factory.mktemp("languages"), offer, demo_data) as hub:
        hub.add_user("user-a")
        assert "Python, R and Octave" in hub.start_form("user-a")
        hub.start_server("user-a", image="r-octave")
        yield hub, hub.kernel("user-a")


def test_the_server_offers_three_kernels_in_the_same_sandbox(polyglot):
    hub, python = polyglot
    assert set(hub.ask("user-a", "GET", "api/kernelspecs").json()["kernelspecs"]) == {
        "python3",
        "ir",
        "octave",
    }
    limits = hub.container("user-a")["HostConfig"]
    assert (limits["NetworkMode"], limits["ReadonlyRootfs"], limits["CapDrop"]) == ("none", True, ["ALL"])
    assert python.run("import simlab; simlab.open('Demo-TNG').snapshot(99).halo(3).id") == "3"


# As shipped, with the halo on the box's corner; and at z = 1, with one that begins in a later file.
@pytest.mark.parametrize("choices", [{}, {"snapshot": 50, "halo": 7}], ids=["as-shipped", "later-halo"])
@pytest.mark.parametrize("language", ["r", "octave"])
def test_the_notebook_plots_the_halo_that_python_finds(polyglot, demo_data, language, choices):
    path = f"tutorials/halo-in-{language}.ipynb"
    _, python = polyglot
    python.run(EXECUTE.format(path=path, choices=choices))
    # Apart, since the other kernel's start-up messages are printed too.
    outputs = json.loads(python.run("print(json.dumps(outputs))"))
    printed = "".join(output.get("text", "") for output in outputs)
    assert not re.search("error|warning", printed, re.IGNORECASE), printed
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1

    snapshot = simlab.open(demo_data / "Demo-TNG", units="physical").snapshot(choices.get("snapshot", 99))
    halo = snapshot.halo(choices.get("halo", 0))
    radii = np.linalg.norm(halo.centered(halo.properties.GroupPos).dm.Coordinates.values, axis=1)
    found = re.search(r"M200 = (\S+) Msun\s+R200 = (\S+) kpc\s+(\d+) particles, .* of (\S+) kpc", printed)
    mass, radius, count, median = map(float, found.groups())
    assert mass == pytest.approx(halo.properties.Group_M_Crit200.item(), rel=1e-6)
    assert count == len(radii)
    assert [radius, median] == pytest.approx(
        [halo.properties.Group_R_Crit200.item(), np.median(radii)], abs=0.01
    )
