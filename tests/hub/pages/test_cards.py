"""Runs' cards: what the sandbox makes of a run, and how the hub keeps it."""

import asyncio
import base64
import io
import json
import logging

import numpy as np
import pytest
from matplotlib.image import imread

import simlab
from simlab.dashboards import run_card
from simlab.hub.errors import HubError
from simlab.hub.pages.cards import cached_card, current_card
from simlab.hub.settings import Settings
from simlab.runtime.run_config import RunConfig


def test_the_card_of_a_real_run(real_runs):
    card = run_card.card(simlab.open(real_runs / "Arepo-L15N24-SF"))
    assert card["facts"]["Box"].startswith("15 cMpc/h")
    assert card["facts"]["Snapshots"].startswith("13, at z = ") and card["facts"]["Snapshots"].endswith(
        "to 0.00"
    )
    assert any("Springel 2010" in line for line in card["citations"])
    picture = imread(io.BytesIO(base64.b64decode(card["picture"])), "jpeg").sum(axis=2)
    assert picture.shape == (360, 720) and card["caption"] == "Dark matter at z = 0.00"


def test_the_picture_is_centred_on_the_densest_place_even_across_the_boxs_edge():
    random = np.random.default_rng(1)
    places = np.concatenate([random.random((3000, 3)), random.normal((0.99, 0.01, 0.3), 0.01, (1000, 3)) % 1])
    density = run_card._density(places)
    assert np.unravel_index(density.argmax(), density.shape) == pytest.approx((180, 360), abs=720 / 16)


def test_a_folder_that_is_no_run_gets_the_reason(tmp_path, capsys):
    run_card.main(str(tmp_path))
    assert list(json.loads(capsys.readouterr().out)) == ["problem"]


class Sandbox:
    def __init__(self, answer):
        self.answer, self.asked = answer, []

    def run_isolated(self, argv, stdout, runs):
        self.asked.append([run.name for run in runs])
        if isinstance(self.answer, Exception):
            raise self.answer
        stdout.write(self.answer)


def ask(settings, sandbox, run):
    return asyncio.run(current_card(settings, sandbox, run, logging.getLogger()))


def test_a_card_is_made_once_and_again_when_the_run_changes(tmp_path):
    settings, run = Settings(state=tmp_path), RunConfig("Run", tmp_path / "run")
    run.folder.mkdir()
    sandbox = Sandbox(
        json.dumps({"kind": "TNG", "picture": base64.b64encode(b"\xff\xd8jpeg").decode()}).encode()
    )
    assert cached_card(settings, run) == (None, False)
    assert ask(settings, sandbox, run) == ask(settings, sandbox, run)
    assert sandbox.asked == [["Run"]] and cached_card(settings, run)[0].picture == b"\xff\xd8jpeg"
    assert cached_card(settings, RunConfig("Run", tmp_path / "another")) == (None, False)
    (run.folder / "output").mkdir()
    ask(settings, sandbox, run)
    assert len(sandbox.asked) == 2


@pytest.mark.parametrize(
    "answer",
    [b"", b"[1]", b'{"kind": "%s"}' % (b"x" * 501), b"{}" + b" " * 2**20, HubError("status 137")],
    ids=["nothing", "no card", "long text", "too large", "killed"],
)
def test_a_bad_answer_is_a_problem_on_that_card_alone(tmp_path, answer):
    card = ask(Settings(state=tmp_path), Sandbox(answer), RunConfig("Run", tmp_path))
    assert "could not be described" in card.problem
