"""Writes and reads the link to a view. A link is untrusted input: it holds only values, and each is checked."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode

from simlab.dashboards.core.selection import Choice, LinkedSelection
from simlab.errors import ArgumentError, NotFound
from simlab.formats.discovery import data_folder
from simlab.model import simulation
from simlab.model.simulation import Simulation
from simlab.model.snapshot import Snapshot
from simlab.model.unwrap import unwrap

VERSION = "1"
# The hub's sign-in carries a link inside other addresses, encoded again each time, and proxies limit their length.
LONGEST = 4000
# The start of a link where no server offers the explorer's page. It opens only in simlab.explore.
_NO_SERVER = "simlab:explore"
# The address of a run on a hub. With subdomains, the web API's host has a prefix that the hub's lacks.
_RUN_ON_A_HUB = re.compile(r"(https?://)(?:api--service\.)?([^/]+)/services/api/[^/]+")
_GENERAL = ("v", "run", "partial", "snapshot", "subhalo", "tab")
_DASHBOARDS = ("tree", "search", "box", "cutout")


@dataclass(frozen=True)
class LinkedView:
    """What a link asks for. Each dashboard has still to check its own values."""

    run: str
    partial: bool
    snapshot: int | None
    subhalo: int | None
    tab: str | None
    values: dict[str, dict[str, Any]]

    def open_snapshot(self) -> Snapshot:
        return _open(self.run, self.partial).snapshot(self.snapshot)


def write_link(selection: LinkedSelection, tab: str | None, values: dict[str, dict[str, Any]]) -> str:
    """`values` holds, for each dashboard by name, what differs from a new one."""
    if selection.given is None:
        raise NotFound(
            "This dashboard shows a single file, but a link needs a run. Share the file and the code."
        )
    general = {
        "v": VERSION,
        "run": selection.run_name,
        "partial": "true" if selection.sim.partial else None,
        "snapshot": selection.snapshot,
        "subhalo": selection.choice.id if selection.choice else None,
        "tab": tab,
    }
    pairs = {key: value for key, value in general.items() if value is not None}
    pairs |= {f"{name}.{key}": _text(value) for name, own in values.items() for key, value in own.items()}
    query = urlencode(pairs, safe="/", quote_via=quote)
    return f"{_explorer_page(selection.sim)}?{query}"


def _explorer_page(sim: Simulation) -> str:
    if remote := _RUN_ON_A_HUB.fullmatch(unwrap(sim).address or ""):
        return f"{remote[1]}{remote[2]}/hub/explore"
    return os.environ.get("SIMLAB_EXPLORE_URL") or _NO_SERVER


def read_link(link: str) -> LinkedView:
    """Only the query is used. The server that the link names is never contacted."""
    if len(link) > LONGEST:
        raise ArgumentError(f"That link has {len(link):,} characters. The limit is {LONGEST:,}.")
    # Mail programs wrap long lines, put brackets round an address, and leave its HTML escaped.
    query = re.sub(r"\s*\n\s*", "", link).strip().strip("<>").replace("&amp;", "&").partition("?")[2]
    given: dict[str, str] = {}
    for key, text in parse_qsl(query.partition("#")[0], keep_blank_values=True):
        if given.setdefault(key, text) != text:
            raise ArgumentError(f"That link gives {key!r} twice. Ask for a new link.")
    if given.get("v", VERSION) != VERSION:
        raise ArgumentError(
            f"That link has version {given['v']!r}, but this simlab reads version {VERSION}. Upgrade simlab."
        )
    if not given.get("run"):
        raise ArgumentError("That link names no run. It may be incomplete, so copy the whole link again.")
    values: dict[str, dict[str, Any]] = {}
    for key, text in given.items():
        dashboard, _, setting = key.partition(".")
        if dashboard in _DASHBOARDS:
            values.setdefault(dashboard, {})[setting] = _value(text)
        elif key not in _GENERAL and not _is_tracker(key):
            raise ArgumentError(f"That link contains {key!r}, which is not a setting of a view.")
    if given.get("partial", "false") not in ("true", "false"):
        raise ArgumentError(f"In a link, partial must be true or false, not {given['partial']!r}.")
    snapshot, subhalo = (_whole(key, given[key]) if key in given else None for key in ("snapshot", "subhalo"))
    return LinkedView(
        given["run"], given.get("partial") == "true", snapshot, subhalo, given.get("tab"), values
    )


def choice_in_link(key: str, value: Any) -> Choice:
    snapshot, _, id = str(value).partition("/")
    return Choice(_whole(f"the snapshot of {key}", snapshot), _whole(f"the subhalo of {key}", id))


def _is_tracker(key: str) -> bool:
    """Newsletters and social sites add these to any address."""
    return key.startswith("utm_") or key in ("fbclid", "gclid")


def _whole(key: str, text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise ArgumentError(f"In a link, {key} must be a whole number, 0 or more, not {text!r}.")
    return int(text)


def _text(value: Any) -> str:
    """JSON. A string that does not look like JSON is written as it is."""
    plain = isinstance(value, str) and _value(value) == value
    return value if plain else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def _value(text: str) -> Any:
    try:
        # As a float, a number too large for one is infinite, which every setting rejects.
        return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 19 else float(digits))
    except (ValueError, RecursionError):
        return text


def _open(run: str, partial: bool) -> Simulation:
    """Always by a path, so that a link cannot make simlab.open call another machine."""
    path = Path(os.path.expanduser(run))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if ".." in path.parts or "\0" in run or not (path.is_absolute() or "/" not in run):
        raise ArgumentError(f"A link must give a run's name or its full path, not {run!r}.")
    if not path.is_absolute():
        folder = data_folder()
        # $SIMLAB_DATA may itself be the one run.
        candidates = [folder / run, *[folder] * (folder.name == run)] if folder else []
        if not (found := [each for each in candidates if os.path.exists(each)]):  # noqa: PTH110 (never raises)
            raise NotFound(
                f"There is no run {run!r} here that you may read. If you were given access just now, restart "
                "your server. If the link is to a hub on another machine, open it in a browser."
            )
        path = found[0]
    return simulation.open(path, "physical", partial=partial)
