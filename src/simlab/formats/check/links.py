"""Whether halos, subhalos and trees point at each other."""

from collections.abc import Iterator

from simlab.errors import NotFound
from simlab.formats.check.sample import sample_ids
from simlab.formats.halos.finder import LEVELS
from simlab.formats.output import Output
from simlab.storage.rows import Rows


def host_problems(output: Output) -> Iterator[str]:
    try:
        _, subhalos = map(output.catalog, LEVELS)
    except NotFound:
        return
    if "SubhaloGrNr" not in subhalos.fields:
        return
    for halo in sample_ids(output, "halo").tolist():
        ids = output.finder("subhalo").subhalos_of(halo).numbers()
        if len(ids) and not (
            0 <= ids.min() <= ids.max() < subhalos.length
            and (subhalos.read("SubhaloGrNr", Rows.of(ids)) == halo).all()
        ):
            yield (
                f"In {output}, halo {halo} lists subhalos whose SubhaloGrNr is not {halo}. If a tool sorted the "
                "catalog or left out rows, use the original."
            )
            return


def tree_problems(output: Output) -> Iterator[str]:
    """Trees that keep a copy of SubhaloLen must have the catalog's."""
    catalog = output.catalog("subhalo")
    if "SubhaloLen" not in catalog.fields or not len(sample := sample_ids(output, "subhalo")):
        return
    for forest in filter(None, map(output.run.forest, output.run.possible_trees)):
        if (column := forest.columns.get("SubhaloLen")) is None:
            continue
        nodes = forest.locate(output, sample)
        ids, theirs = sample[nodes >= 0], column.read(Rows.of(nodes[nodes >= 0]))
        ours = catalog.read("SubhaloLen", Rows.of(ids))
        if (wrong := ours != theirs).any():
            yield (
                f"Subhalo {ids[wrong][0]} of {output} has {ours[wrong][0]:,} particles, but {theirs[wrong][0]:,} "
                f"in the {forest.name} trees in {forest.path}. They are from another run, or were made from "
                "other catalogs: do not trust histories from them."
            )
