"""Lists a run's supplements, and the fields of its published tables."""

from contextlib import suppress
from typing import Any

import pandas as pd

from simlab.errors import DataError, SimlabError
from simlab.formats.arepo.supplements.finding import supplements_of
from simlab.formats.arepo.supplements.images import image_sets
from simlab.formats.output import Output
from simlab.formats.remote.operations import served
from simlab.formats.run import Run
from simlab.queries.extras.supplement_lookup import names_in_run, opened_table
from simlab.queries.results.locations import Published, published_for
from simlab.queries.results.published import open_published, published_dataset


def list_supplements(run: Run, problems: list[str] | None = None) -> pd.DataFrame:
    """A published file that cannot be used is left out, and `problems` gains the reason."""
    rows = _on_server(run)
    for name, supplement in supplements_of(run).items():
        layout = supplement.layout
        try:
            description, snapshots = layout.description, supplement.snapshots
        except DataError as error:
            description, snapshots = str(error), []
        if snapshots or not layout.part_of:
            rows[name] = {"description": description, "snapshots": snapshots, "cite": layout.cite}
            rows[name]["path"] = str(supplement.location)
    for name, images in image_sets().items():
        with suppress(DataError):  # one unreadable folder must not hide the others
            if snapshots := sorted({file.snapshot for file in images.files(run)}):
                rows[name] = {"description": images.description, "snapshots": snapshots, "cite": images.cite}
                rows[name]["path"] = str(images.folder(run))
    problems = [] if problems is None else problems
    for name, published in published_for(run, names_in_run(run), problems).items():
        if row := _listed(run, published, problems):
            rows[name] = row
    columns = ["description", "snapshots", "cite", "path", "group", "author", "date", "version", "function"]
    table = [[row.get(column, "") for column in columns] for row in rows.values()]
    return pd.DataFrame(table, pd.Index(list(rows), name="name"), columns)


@served("supplements", "never", server_only=True, without_server=dict)
def _on_server(run: Run) -> dict[str, dict[str, Any]]:
    return list_supplements(run).to_dict("index")


def _listed(run: Run, published: Published, problems: list[str]) -> dict[str, Any]:
    """A published table's row in the list of supplements, with the details of its latest snapshot."""
    row: dict[str, Any] = {}
    for number in filter(run.has, sorted(published.files)):
        version, path = published.file(number)
        try:
            output = run.output(number)
            attrs = published_dataset(output, open_published(output, published.name, path), None, {}).attrs
        except SimlabError as error:
            problems.append(str(error))
            continue
        said = {
            key: str(attrs.get(key, ""))[:500]
            for key in ("description", "cite", "author", "date", "function")
        }
        row = said | {"snapshots": [*row.get("snapshots", []), number], "path": str(path)}
        row |= {"group": published.group or "", "version": version}
    return row


def published_fields(output: Output) -> list[str]:
    """The "supplement/field" of every readable table that was published for this snapshot."""
    names = _published_on_server(output)
    for name, published in published_for(output.run, names_in_run(output.run)).items():
        with suppress(SimlabError):
            table = opened_table(output, published)
            names += [
                f"{name}/{key}" for key in published_dataset(output, table, None, {}) if key in table.names
            ]
    return names


@served("published_fields", "never", server_only=True, without_server=list)
def _published_on_server(output: Output) -> list[str]:
    return published_fields(output)
