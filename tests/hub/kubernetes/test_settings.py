"""What a hub on Kubernetes refuses, and where it finds its folders."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

from simlab.hub.backends.kubernetes.hub_pod import HubPod
from simlab.hub.errors import HubError, SettingsError
from simlab.hub.settings_file import load_settings
from simlab.hub.workshops import extras
from simlab.hub.workshops.store import Workshop, Workshops

ROOT = Path(__file__).parents[3]
EXAMPLE = (ROOT / "deploy/chart/simlab.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('listen = "0.0.0.0"', "", "hub.listen: on Kubernetes the whole cluster"),
        ('url = "https://hub.example.org"', "", "hub.url"),
        ("seats = 300", "", "hub.seats"),
        ("seats = 300", "seats = 300\nport = 443", "hub.port: on Kubernetes"),
        ("[sizes]", '[images]\npackages = ["healpy"]\n[sizes]', "images.packages: on Kubernetes"),
        ('python = "', 'python = "an image ', "kubernetes.images.python"),
    ],
)
def test_what_cannot_work_is_refused_by_name(tmp_path, old, new, words):
    (path := tmp_path / "simlab.toml").write_text(EXAMPLE)
    assert load_settings(path).hub.exposed
    path.write_text(EXAMPLE.replace(old, new))
    with pytest.raises(SettingsError, match=words):
        load_settings(path)


@pytest.mark.parametrize(
    ("command", "words"),
    [("build", "keeps no images"), ("prune", "keeps no images"), ("up", "in the hub's pod")],
)
def test_commands_that_cannot_work_say_so(tmp_path, command, words):
    (tmp_path / "simlab.toml").write_text(EXAMPLE)
    done = subprocess.run(
        [sys.executable, "-m", "simlab", command], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1 and words in done.stderr


def test_a_tutor_can_give_a_class_any_of_the_clusters_images(tmp_path):
    (path := tmp_path / "simlab.toml").write_text(EXAMPLE.replace(':1" }', ':1", octave = "octave:1" }'))
    settings = load_settings(path)
    Workshops(settings.state).save(Workshop("school", time.time() + 3600, None, False), {})
    extras.give(settings, "school", extras.Extras(image="octave"))
    assert extras.given_to(settings, ["school"]).image == "octave"


def test_a_folder_is_found_on_the_innermost_volume_that_other_pods_can_mount():
    volumes = [{"name": "a", "nfs": {}}, {"name": "b", "hostPath": {}}, {"name": "own", "emptyDir": {}}]
    mounts = [
        {"name": "a", "mountPath": "/srv/runs", "subPath": "public"},
        {"name": "b", "mountPath": "/srv/runs/TNG"},
        {"name": "own", "mountPath": "/srv/runs/scratch"},
    ]
    hub = HubPod({"spec": {"volumes": volumes, "containers": [{"name": "hub", "volumeMounts": mounts}]}}, "")
    assert hub.locate(Path("/srv/runs/TNG-Dark")) == (volumes[0], "public/TNG-Dark")
    assert hub.locate(Path("/srv/runs/TNG")) == (volumes[1], "")
    for path in ("/srv/runs/scratch/run", "/opt/run"):
        with pytest.raises(HubError, match="is not on a volume"):
            hub.locate(Path(path))


def test_a_hub_on_docker_loads_nothing_of_kubernetes(tmp_path):
    program = """
import sys
from traitlets.config import Config
from simlab.hub.config import configure
from simlab.hub.settings import Settings
configure(Config(), Settings())
print([name for name in sys.modules if "kube" in name])
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr
