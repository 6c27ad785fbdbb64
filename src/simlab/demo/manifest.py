"""demo.json: what the run is, and where its deliberate edge cases are. IDs are catalog rows of the last snapshot."""

from typing import Any

import numpy as np

from simlab.demo.grouping import Table
from simlab.demo.links import Record
from simlab.demo.plan import NOTICE
from simlab.demo.universe.snapshot import Universe

MANIFEST = "demo.json"
FORMAT_VERSION = 1


def describe(
    universe: Universe, records: list[Record], nodes: Table, layout: dict[str, Any]
) -> dict[str, Any]:
    """`layout` is what the suite's writer has to add; its "planted" entry joins the cases found here."""
    plan, forest, last = universe.plan, universe.forest, records[-1]

    def subhalos(role: str) -> list[int]:
        return [int(i) for i in last.numbering.subhalo_of[forest.with_role(role)] if i >= 0]

    planted = {
        "corner_halo": int(last.numbering.halo_of[0]),
        "halos_without_subhalos": np.flatnonzero(last.halos["GroupNsubs"] == 0).tolist(),
        "subhalo_in_no_tree": subhalos("treeless")[0],
        "subhalo_without_dark_matter": next(iter(subhalos("clump")), None),
        "subhalo_without_stars": int(np.argmin(last.subhalos["SubhaloLenType"][:, 4])),
        "skipped_snapshot": {"subhalo": subhalos("skipping")[0], "missing_at": records[-3].output.number},
        "empty_catalog_snapshots": [r.output.number for r in records if not len(r.numbering.halos)],
    }
    return {
        "format_version": FORMAT_VERSION,
        "synthetic": True,
        "notice": NOTICE,
        "name": plan.name,
        "suite": plan.suite,
        "size": plan.size_name,
        "seed": plan.seed,
        "dark": plan.dark,
        "compressed": plan.compressed,
        "snapshots": [output.number for output in plan.outputs],
        "redshifts": [output.redshift for output in plan.outputs],
        "full_snapshots": [output.number for output in plan.outputs if output.full],
        "mini_snapshots": [output.number for output in plan.outputs if not output.full],
        "last_snapshot": last.output.number,
        "discs": subhalos("disc"),
        "elliptical": subhalos("group")[0],
        "major_mergers": _major_mergers(universe, last, nodes),
        **layout,
        "planted": planted | layout["planted"],
    }


def _major_mergers(universe: Universe, last: Record, nodes: Table) -> list[dict[str, int]]:
    forest, mergers = universe.forest, []
    for branch in forest.with_role("major"):
        row = np.flatnonzero(nodes["branch"] == branch).min()  # depth first, so the latest
        mergers.append(
            {
                "subhalo": int(last.numbering.subhalo_of[forest.host[branch]]),
                "merged_at": int(nodes["snapshot"][nodes["descendant"][row]]),
                "secondary_snapshot": int(nodes["snapshot"][row]),
                "secondary_subhalo": int(nodes["subhalo"][row]),
            }
        )
    return mergers
