"""Gaps among files that opening a snapshot does not need. They are recognised by their names."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from simlab.formats.check.chunks import chunk_problems, missing_text
from simlab.formats.chunks import chunk_names
from simlab.formats.gadget4.trees import LinkFiles
from simlab.storage.index import Index

_TREE_FILE = re.compile(r"(tree_extended|trees_sf1_\d+)\.(\d+)\.hdf5")
_LINK_FILE = re.compile(r"(subhalo_(?:treelink|desc|prog)_\d+)\.\d+\.hdf5")


def gaps_among_trees(paths: Collection[Path]) -> Iterator[str]:
    """For SubLink and LHaloTree."""
    chunks: dict[Path, set[int]] = {}
    for path in paths:
        if match := _TREE_FILE.fullmatch(path.name):
            chunks.setdefault(path.with_name(match[1]), set()).add(int(match[2]))
    for stem, numbers in chunks.items():
        if missing := set(range(min(max(numbers), 2**16))) - numbers:
            yield missing_text(stem, missing)


def link_problems(paths: Collection[Path]) -> Iterator[str]:
    """Gadget-4's tree links, which the test of the trees reads at one snapshot only."""
    names: dict[Path, list[str]] = {}
    for path in paths:
        if match := _LINK_FILE.fullmatch(path.name):
            names.setdefault(path.with_name(match[1]), []).append(path.name)
    for stem, own in names.items():
        yield from chunk_problems(
            LinkFiles(stem.parent, chunk_names(own, stem.name), Index(), stem.name, False)
        )
