"""Answers that are halos or subhalos, given as IDs, as objects or as rows of a catalog."""

from collections.abc import Set
from typing import Any

import xarray as xr

from simlab.errors import ArgumentError
from simlab.labels.arguments import integers
from simlab.labels.ids import Meaning, check_ids, meaning_of
from simlab.model.objects import Halo, Subhalo
from simlab.model.snapshot import Snapshot

_KINDS = ("subhalo", "halo")


def kind_of_ids(value: Any) -> str | None:
    """Whether a value stands for objects of the kind "halo" or "subhalo". It is None for any other value."""
    if isinstance(value, list) and value:
        return kind_of_ids(value[0])
    if isinstance(value, Halo | Subhalo):
        return "halo" if isinstance(value, Halo) else "subhalo"
    if isinstance(value, xr.Dataset):
        return next((kind for kind in _KINDS if kind in value.coords), None)
    meaning = meaning_of(value) if isinstance(value, xr.DataArray) else None
    return meaning.kind if meaning and meaning.kind in _KINDS else None


class ExpectedIDs:
    def __init__(self, value: Any, kind: str, snapshot: Snapshot) -> None:
        self.meaning = Meaning(kind, snapshot.simulation.name, snapshot.number)
        self.scale_factor = snapshot.scale_factor
        self.values = self.read(value)

    def read(self, answer: Any) -> set[int]:
        """Raises ArgumentError for IDs that are known to be of another kind, snapshot or run."""
        if isinstance(answer, list | tuple | Set):
            return set().union(*map(self.read, answer))
        if isinstance(answer, Halo | Subhalo):
            meaning = Meaning(str(kind_of_ids(answer)), answer.simulation.name, answer.snapshot.number)
            if meaning != self.meaning:
                raise ArgumentError(f"You gave {meaning}, and {self.meaning} are needed.")
            return {answer.id}
        if isinstance(answer, xr.Dataset) and (kind := kind_of_ids(answer)):
            answer = answer[kind]
        if isinstance(answer, xr.DataArray) and (labelled := meaning_of(answer)):
            check_ids(answer, labelled, self.meaning, self.scale_factor)
        return set(integers(answer, "The IDs in your answer", floats=True).ravel().tolist())

    def agree(self, given: set[int], values: set[int], tolerance: float) -> bool:
        return given == values

    def difference(self, given: set[int], tolerance: float) -> str:
        """What is wrong with an answer, without the right IDs."""
        if len(given) == len(self.values) == 1:
            return f"Your answer is the ID of another {self.meaning.kind}."
        missing, extra = len(self.values - given), len(given - self.values)
        return f"Your selection differs. IDs that are missing: {missing}. IDs that do not belong: {extra}."
