"""What comes from a participant's container."""

import json

import pytest

from simlab.hub.singleuser.workshop import Participant
from simlab.hub.workshops.reports import Output, read_reports


@pytest.mark.parametrize(
    "reply",
    ["hello", "[]", "[" * 5000, '{"a": {"cells": -1}}', '{"a": {"error": {}}}', '{"a": {"hand_at": NaN}}'],
    ids=lambda reply: reply[:20],
)
def test_nonsense_is_no_report(reply):
    assert read_reports(reply.encode()) is None


def test_text_is_cut_to_one_short_line():
    error = read_reports(json.dumps({"a": {"error": "x\n\u202e\x1b" + "y" * 9999}}).encode())["a"].error
    assert error == "x " + "y" * 296


def test_only_a_png_counts_as_a_picture():
    assert [Output(png=text).png for text in ("iVBORw0KGgoAA=", "PHN2Zz4=", 'iVBORw0KGg"')] == [
        "iVBORw0KGgoAA=",
        "",
        "",
    ]


def test_a_notebook_outside_the_workshops_folder_is_not_reported(tmp_path):
    participant = Participant(tmp_path)
    participant.set_news(
        [{"name": name, "whole_home": name == "guest", "lowered": 0} for name in ("school", "guest")]
    )
    for path in ("school/a.ipynb", "school-thesis/b.ipynb"):
        participant.record_progress(
            {
                "notebook": path,
                "cells": 2,
                "cells_run": 1,
                "error": f"in {path}",
                "error_cell": 2,
                "failed": True,
            }
        )
    reports = read_reports(json.dumps(participant.reports()).encode())
    assert [report.error for report in reports.values()] == ["in school/a.ipynb", "in school-thesis/b.ipynb"]


def test_a_memory_kill_counts_as_being_stuck_until_a_cell_has_run(tmp_path, monkeypatch):
    participant = Participant(tmp_path)
    participant.set_news([{"name": "school", "whole_home": False, "lowered": 0}])
    monkeypatch.setattr("simlab.hub.singleuser.workshop.memory_kills", lambda: 2)
    assert participant.reports() == {"school": {"hand_at": 0, "memory_kills": 2, "killed": True}}
    participant.record_progress({"notebook": "a.ipynb", "succeeded": True})
    assert participant.reports() == {"school": {"hand_at": 0, "memory_kills": 2, "killed": False}}
