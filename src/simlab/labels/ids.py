"""What an ID refers to: which kind of object, in which snapshot of which run."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simlab.errors import ArgumentError

# Its key in a variable's `encoding`. Selections keep it, and arithmetic drops it.
MEANING = "simlab_ids"

_KINDS = {
    **dict.fromkeys(("halo", "HaloID", "SubhaloGrNr"), "halo"),
    **dict.fromkeys(("subhalo", "SubfindID", "GroupFirstSub", "SubhaloNumber"), "subhalo"),
    **dict.fromkeys(("PrimarySubfindID", "SecondarySubfindID", "TwinID"), "subhalo"),
    **dict.fromkeys(("ParticleIDs", "ParentID", "SubhaloIDMostbound", "SubhaloIDMostBound"), "particle"),
    **dict.fromkeys(("SubhaloID", "DescendantID", "FirstProgenitorID", "NextProgenitorID"), "tree"),
    **dict.fromkeys(("LastProgenitorID", "MainLeafProgenitorID", "RootDescendantID", "GalaxyID"), "tree"),
    **dict.fromkeys(("FirstSubhaloInFOFGroupID", "NextSubhaloInFOFGroupID"), "tree"),
    **dict.fromkeys(("node", "DescendantNode", "SecondaryNode"), "node"),
    **dict.fromkeys(("SubhaloParent", "SubhaloParentRank", "SubGroupNumber"), "rank"),
    "GroupNumber": "group number",
}
_OF_THE_TWIN = "SubhaloIndexDark"
_WORDS = {
    "tree": "a merger tree's own IDs",
    "node": "node numbers of one tree",
    "rank": "ranks within a halo",
    "group number": "EAGLE's group numbers",
}
_INSTEAD = {
    ("halo", "subhalo"): 'For their centrals, take GroupFirstSub. Calls on many objects also take of="halo".',
    ("subhalo", "halo"): "For their halos, take SubhaloGrNr.",
    ("tree", "subhalo"): "Take the tree's SubfindID, or use sim.subhalo_from_tree.",
    ("node", "subhalo"): "Take the tree's SubfindID.",
    ("subhalo", "tree"): "Take the tree's SubhaloID, or use snap.subhalo.",
    ("particle", "subhalo"): "Take the particles' SubfindID.",
    ("particle", "halo"): "Take the particles' HaloID.",
    ("rank", "subhalo"): "Look them up in halo.subhalos.",
    ("group number", "halo"): "Pass one as group_number=.",
}
_IF_MEANT = "If you do mean these numbers, pass their .values."
# The relative tolerance between the scale factors that a tree and a catalog give for one snapshot.
SAME_TIME = 1e-4


class Meaning(NamedTuple):
    kind: str
    run: str | None = None
    # None where each row has its own, as in a tree.
    snapshot: int | None = None
    # The length of the catalog, which distinguishes runs whose folders have the same name.
    rows: int | None = None
    # Whether they are the IDs of counterparts in the run's dark-matter-only twin.
    of_twin: bool = False
    # The valid (snapshot, ID) pairs, if no coordinate gives each row's snapshot.
    pairs: frozenset[tuple[int, int]] | None = None

    def __str__(self) -> str:
        if self.kind not in ("halo", "subhalo"):
            return _WORDS.get(self.kind, f"{self.kind} IDs")
        when = "" if self.snapshot is None else f"snapshot {self.snapshot} of "
        return f"{self.kind} IDs of {when}{'the Dark twin of ' * self.of_twin}{self.run}"

    def __deepcopy__(self, memo: object) -> "Meaning":
        return self

    def differs_from(self, other: "Meaning") -> bool:
        """Compares only the parts that both specify."""
        if self.of_twin or other.of_twin:
            return _differ(self.kind, other.kind) or _differ(self.snapshot, other.snapshot)
        return any(map(_differ, self[:4], other[:4]))


def _differ(one: Any, other: Any) -> bool:
    return one is not None and other is not None and one != other


def kind_named(name: str) -> Any:
    """What a field of this name holds the IDs of, or None."""
    return _KINDS.get(name)


def mark_as_of(dataset: xr.Dataset, meanings: Mapping[str, Meaning]) -> None:
    """Mark the data variables, but not the rows, as IDs of another run. `meanings` are that run's, by kind."""
    for name, variable in dataset.data_vars.variables.items():
        if meaning := meanings.get(kind_named(str(name))):
            variable.encoding[MEANING] = meaning


def meaning_of(variable: xr.Variable | xr.DataArray) -> Meaning | None:
    return variable.encoding.get(MEANING)


def mark_ids(variables: Mapping[str, xr.Variable], attrs: Mapping[str, Any], rows: Mapping[str, int]) -> None:
    """Give their meanings to the IDs of a new Dataset. `rows` has the lengths of its catalogs, where known."""
    run, snapshot = attrs.get("simulation"), attrs.get("snapshot")
    for name in _KINDS.keys() & variables.keys():
        kind, variable = _KINDS[name], variables[name]
        if kind not in ("halo", "subhalo") or run is None:
            meaning = Meaning(kind)
        elif name == kind:
            meaning = Meaning(kind, run, attrs.get("start_snapshot", snapshot), rows.get(kind))
        else:
            meaning = Meaning(kind, run, None if "snapshot" in variable.dims else snapshot, rows.get(kind))
        if name.startswith(("Primary", "Secondary")) and kind == "subhalo":
            times = variables.get(name.replace("SubfindID", "SnapNum"))
            if times is None or not times.dims == variable.dims == ("merger",):
                continue  # a user's table has taken them out of a list of mergers
            numbers = times.values.tolist()
            meaning = meaning._replace(pairs=frozenset(zip(numbers, variable.values.tolist(), strict=True)))
        variable.encoding.setdefault(MEANING, meaning)
    for name in variables if "supplement" in attrs else ():
        if name.startswith(_OF_THE_TWIN):
            variables[name].encoding[MEANING] = Meaning("subhalo", run, snapshot, of_twin=True)


def labelled_ids(ids: Any) -> Iterator[tuple[xr.DataArray, Meaning]]:
    """The items among a user's IDs that have a Meaning."""
    for item in ids if isinstance(ids, list | tuple) else (ids,):
        if isinstance(item, xr.DataArray) and (meaning := meaning_of(item)):
            yield item, meaning


def check_kind(ids: Any, kind: str) -> None:
    for _, meaning in labelled_ids(ids):
        if meaning.kind != kind:
            wanted = _WORDS.get(kind, f"{kind} IDs")
            instead = _INSTEAD.get((meaning.kind, kind), _IF_MEANT)
            raise ArgumentError(
                f"These are {_WORDS.get(meaning.kind, f'{meaning.kind} IDs')}, and {wanted} are needed. {instead}"
            )


def check_ids(ids: xr.DataArray, meaning: Meaning, wanted: Meaning, scale_factor: float) -> None:
    """Reject IDs of another kind, run or snapshot than `wanted`."""
    check_kind(ids, wanted.kind)
    needed = f"and {wanted} are needed."
    if not meaning.of_twin and _differ(meaning.run, wanted.run):
        raise ArgumentError(
            f"These are {meaning}, {needed} IDs are not valid in another run. To find the counterparts in a Dark "
            f"run, use sub.match or snap.match. {_IF_MEANT}"
        )
    if _at_other_time(ids, meaning, wanted.snapshot, scale_factor):
        given = meaning if meaning.snapshot is not None else f"a tree's {meaning.kind} IDs at other snapshots"
        raise ArgumentError(
            f"These are {given}, {needed} IDs are not valid at another snapshot. Follow a galaxy with sub.at, or "
            f"use its branch's SubfindID at this snapshot. {_IF_MEANT}"
        )
    if _differ(meaning.rows, wanted.rows):
        raise ArgumentError(
            f"These are {meaning.kind} IDs of another run that is also called {wanted.run}. {_IF_MEANT}"
        )


def _at_other_time(ids: xr.DataArray, meaning: Meaning, snapshot: int | None, scale_factor: float) -> bool:
    if meaning.snapshot is not None:
        return meaning.snapshot != snapshot
    if meaning.pairs is not None:
        return any((snapshot, id) not in meaning.pairs for id in np.ravel(ids).tolist())
    if "snapshot" in ids.coords:
        return bool((ids["snapshot"].values != snapshot).any())
    return "ScaleFactor" in ids.coords and bool(
        (np.abs(ids["ScaleFactor"].values / scale_factor - 1) > SAME_TIME).any()
    )
