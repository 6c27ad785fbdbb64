"""Which base is chosen and what is built again, against an engine that only keeps a list."""

import shutil
from pathlib import Path

import pytest

from simlab import shipped
from simlab.hub.backends.docker import builder, images, pruning
from simlab.hub.errors import HubError
from simlab.hub.settings import Settings


class Engine:
    def __init__(self):
        self.tags, self.pulls, self.running, self.log = [], [], [], []

    def inspect_image(self, tag):
        if tag not in self.tags:
            raise builder.NotFound(tag)
        return {"Id": tag, "Config": {"Labels": {"org.opencontainers.image.title": "Title"}}}

    def pull(self, tag, **_):
        self.pulls.append(tag)
        return [{"error": "no registry"}]

    def build(self, tag, **_):
        if not self.log:
            self.tags.append(tag)
        return self.log

    def info(self):
        return {"DockerRootDir": "/"}

    def containers(self, **_):
        return self.running

    def images(self):
        return [{"Created": age, "RepoTags": [tag]} for age, tag in enumerate(self.tags)]

    def remove_image(self, tag):
        self.inspect_image(tag)
        self.tags.remove(tag)


@pytest.fixture
def engine(monkeypatch, tmp_path):
    engine = Engine()
    shutil.copytree(images.shipped("images"), tmp_path / "images")
    (tmp_path / "docs").mkdir()
    for module in (images, shipped):
        monkeypatch.setattr(module, "shipped", lambda folder: tmp_path / folder)
    monkeypatch.setattr(shipped, "PACKAGE", tmp_path / "package")
    for module in (images, builder, pruning):
        monkeypatch.setattr(module, "engine", lambda: engine)
    monkeypatch.setattr(builder, "DISK_NEEDED", 0)
    monkeypatch.setattr(builder.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(builder, "add_simlab", lambda tag, *_: engine.build(tag))
    monkeypatch.setattr(images.bootstrap, "build_context", lambda _: {})
    return engine


def choosing(**table):
    return Settings.model_validate({"images": table})


@pytest.mark.parametrize(("base", "pulls"), [("auto", [images.PUBLIC_BASE]), ("bootstrap", [])])
def test_the_base_is_bootstrapped_where_none_can_or_may_be_pulled(engine, base, pulls):
    for _ in range(2):
        assert images.ensure_base(choosing(base=base)) == images.BOOTSTRAPPED_BASE
    assert (engine.pulls, engine.tags) == (pulls, [images.BOOTSTRAPPED_BASE])


def test_a_named_base_is_never_replaced_by_another(engine):
    with pytest.raises(HubError, match="ours:1 cannot be pulled: no registry"):
        images.ensure_base(choosing(base="ours:1"))


def test_only_what_changed_is_built_again(engine, tmp_path):
    with pytest.raises(HubError, match="run `simlab build`"):
        images.ensure_images(choosing(), build=False)
    first, built = images.ensure_images(choosing()), len(engine.tags)
    assert images.ensure_images(choosing(), build=False) == first
    (tmp_path / "docs/index.md").write_text("changed")
    with pytest.raises(HubError, match="python image is missing or out of date"):
        images.ensure_images(choosing(), build=False)
    second = images.ensure_images(choosing())
    assert engine.tags[built:] == [second.default] != [first.default]


def test_a_folder_is_an_image(engine, tmp_path):
    with pytest.raises(HubError, match=r"images\.offer: there is no image 'julia'\. Choose from python"):
        images.ensure_images(choosing(offer=["julia"]))
    (tmp_path / "images/julia").mkdir()
    (tmp_path / "images/julia/Dockerfile").touch()
    assert list(images.ensure_images(choosing(offer=["julia", "python"])).offered) == ["julia", "python"]


def test_the_operators_packages_rebuild_only_the_top(engine):
    plain, built = images.ensure_images(choosing()), len(engine.tags)
    more = images.ensure_images(choosing(packages=["healpy", " scikit-image >= 0.24"]))
    assert len(engine.tags) == built + 2 and more.default != plain.default
    assert images.ensure_images(choosing(packages=["scikit-image>=0.24", "healpy"]), build=False) == more


@pytest.mark.parametrize("text", ["healpy, corner", "healpy corner", "--pre", "healpy\n--pre", ""])
def test_what_is_not_one_package_is_refused(text):
    with pytest.raises(ValueError, match="one package in each pair of quotes"):
        choosing(packages=[text])


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("  cause: Because healpi was not found in the package registry", "Check images.packages"),
        ("  cause: dns error", "set https_proxy"),
    ],
)
def test_a_failed_build_is_one_line_and_its_log_is_kept(engine, line, advice):
    images.ensure_images(choosing())
    engine.log = [{"stream": f"Step 1/4\n\x1b[91m{line}\n\x1b[0m"}, {"error": "The command returned 1"}]
    with pytest.raises(HubError, match=advice) as failure:
        images.ensure_images(choosing(packages=["healpi"]))
    message = str(failure.value)
    assert line.strip() in message and message.isprintable()
    assert "Step 1/4" in Path(message.split()[-1]).read_text()


def test_pruning_leaves_what_is_current_in_use_or_not_ours(engine, tmp_path):
    def version(text):
        (tmp_path / "docs/index.md").write_text(text)
        return images.ensure_images(choosing())

    old, running, current = version("1"), version("2"), version("3")
    engine.tags += (foreign := ["postgres:17", "simlab-mine:v1"])
    engine.running = [{"Image": running.proxy, "Labels": {"simlab.images": " ".join(running.tags)}}]
    assert pruning.prune_images(choosing(), everything=False) == [old.default]
    assert pruning.prune_images(choosing(), everything=True) == [current.default]
    with pytest.raises(HubError, match="run `simlab build` first"):
        pruning.prune_images(choosing(), everything=False)
    engine.running = []
    pruning.prune_images(choosing(), everything=True)
    assert engine.tags == foreign
