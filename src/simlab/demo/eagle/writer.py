"""Writes the files of an EAGLE run in the release's folder layout."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simlab.demo.catalog import Catalog
from simlab.demo.eagle import catalogs, particles
from simlab.demo.eagle.headers import tag
from simlab.demo.grouping import Table
from simlab.demo.links import Record, catalog_rows
from simlab.demo.plan import NOTICE
from simlab.demo.universe.snapshot import Universe

# Snipshots are numbered separately from snapshots.
_SNIPSHOT_NUMBER = 370


class EagleWriter:
    def __init__(self, universe: Universe, folder: Path) -> None:
        self._plan, self._folder = universe.plan, folder

    def write_snapshot(self, catalog: Catalog) -> None:
        plan, output = self._plan, catalog.snapshot.output
        tables = particles.datasets(catalog)
        particle_files = {("snapshot", "snap", output): tables}
        group_tab, subfind_tab = catalogs.group_tab(catalog), catalogs.subfind_tab(catalog)
        catalog_files = {
            ("groups", "group_tab", output): group_tab,
            ("groups", "eagle_subfind_tab", output): subfind_tab,
        }
        if output == plan.outputs[-1]:
            particle_files["particledata", "eagle_subfind_particles", output] = particles.near_halos(tables)
        if output == plan.outputs[-2]:
            snip = replace(output, number=_SNIPSHOT_NUMBER)
            members = particles.near_halos(particles.snipshot_fields(tables, "SubGroupNumber"))
            particle_files["snipshot", "snip", snip] = particles.snipshot_fields(tables)
            particle_files["particledata_snip", "eagle_subfind_snip_particles", snip] = members
            catalog_files["groups_snip", "group_snip_tab", snip] = group_tab
            catalog_files["groups_snip", "eagle_subfind_snip_tab", snip] = subfind_tab
        for (folder, name, when), by_type in particle_files.items():
            particles.write_chunks(self._stem(folder, name, tag(when)), plan, when, by_type)
        for (folder, name, when), by_group in catalog_files.items():
            catalogs.write_chunks(self._stem(folder, name, tag(when)), catalog, when, by_group)

    def finish(self, records: list[Record], nodes: Table) -> dict[str, Any]:
        """Writes the trees, and returns this layout's part of demo.json."""
        self._write_subhalo_table(records, nodes)
        return {
            "snipshot": {"number": _SNIPSHOT_NUMBER, "same_particles_as": records[-2].output.number},
            "particledata_snapshots": [records[-1].output.number],
            "planted": {"empty_catalog_chunks": [1]},
        }

    def _stem(self, folder: str, name: str, when: str) -> Path:
        return self._folder / f"{folder}_{when}" / f"{name}_{when}"

    def _write_subhalo_table(self, records: list[Record], nodes: Table) -> None:
        """The table as the public database exports it: the rows are not in tree order, and comments surround them."""
        galaxy_id = np.append(np.arange(len(nodes["tree"])) + 10**6 * (1 + nodes["file"]), -1)
        columns = {
            "GalaxyID": galaxy_id[:-1],
            "LastProgID": galaxy_id[nodes["last_progenitor"]],
            "TopLeafID": galaxy_id[nodes["main_leaf"]],
            "DescendantID": galaxy_id[nodes["descendant"]],
            "SnapNum": nodes["snapshot"],
            "GroupNumber": nodes["halo"] + 1,
            "SubGroupNumber": nodes["subhalo"] - catalog_rows(records, nodes)["GroupFirstSub"],
        }
        comments = [
            "#OK",
            f"#{NOTICE}",
            f"#SQL=SELECT {', '.join(columns)} FROM Demo_SubHalo",
            "#MAXROWS UNLIMITED",
        ]
        comments += [
            f"#COLUMN {n} name={name} JDBC_TYPE=-5 JDBC_TYPENAME=bigint" for n, name in enumerate(columns, 1)
        ]
        rows = np.column_stack(list(columns.values()))[np.argsort(nodes["catalog_row"])]
        header = "\n".join([*comments, ",".join(columns)])
        np.savetxt(
            self._folder / "subhalo_table.csv", rows, "%d", ",", header=header, footer="#OK", comments=""
        )
