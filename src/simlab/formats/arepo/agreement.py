"""Whether stored offsets fit the chunks and the catalog beside them."""

from collections.abc import Iterator

import numpy as np

from simlab.errors import DataError
from simlab.formats.arepo.offsets import Offsets
from simlab.formats.chunked import catalog_files, particle_files
from simlab.formats.gadget.output import IN_HALOS
from simlab.formats.halos.by_offsets import derived_starts
from simlab.formats.halos.finder import LEVELS, PREFIX
from simlab.storage.columns import BLOCK
from simlab.storage.rows import Rows, starts_of


def wrong_chunk_starts(offsets: Offsets) -> Iterator[str]:
    output = offsets.output
    tables = []
    if particles := particle_files(output):
        tables += [(particles, f"PartType{n}", offsets.snapshot_chunk_starts(n)) for n in IN_HALOS]
    if catalog := catalog_files(output):
        tables += [(catalog, PREFIX[level], offsets.catalog_chunk_starts(level)) for level in LEVELS]
    for series, group, known in tables:
        counts = [series.rows_in(series.files[number], group) for number in range(len(series.files))]
        # The reader ignores offsets for another number of chunks, as of a catalog saved in one file.
        if known and len(known[0]) == len(counts) and (known[0] != starts_of(np.array(counts))[:-1]).any():
            yield (
                f"The offsets in {known[1]} do not fit the chunks in {series.files.folder} ({group}). Either they are "
                "from another output, or chunks have each other's names. Download them again."
            )


def wrong_object_starts(offsets: Offsets) -> Iterator[str]:
    output = offsets.output
    if (catalog := catalog_files(output)) is None:
        return
    for level in LEVELS:
        if (stored := offsets.object_starts(level)) is None:
            continue
        for part_type in IN_HALOS if stored.length else ():
            try:
                derived = derived_starts(output, level, part_type)
            except DataError:
                return  # the catalog was downloaded without its counts
            for block in Rows.span(0, len(derived)).blocks(BLOCK):
                wrong = stored.read(block)[:, part_type] != derived[block.numbers()]
                if wrong.any():
                    where = offsets.file[0].path if offsets.file else catalog.files.folder
                    yield (
                        f"The offsets in {where} disagree with the catalog's counts, first at {level} "
                        f"{block.starts[0] + wrong.argmax()}. Download them again."
                    )
                    return
