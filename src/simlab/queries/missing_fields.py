"""Explain a field that one snapshot lacks and others have."""

from collections.abc import Callable

from simlab.errors import DataError, FieldError
from simlab.formats.output import Output

# TNG's full snapshots are never further apart than this.
_REACH = 12


def only_in_other_snapshots(
    output: Output, table: str, name: str, has_it: Callable[[Output], bool], only_if_mini: bool = False
) -> FieldError | None:
    """None if the field is misspelt, or simply not in this run.

    `only_if_mini` is for `data.get(name)` and `hasattr`, which should not open two dozen snapshots for nothing.
    """
    entry = output.field_table.entry(table, name)
    if entry is None or table not in entry.tables:
        return None
    if only_if_mini and entry.in_mini != "no" and not output.is_mini:
        return None
    numbers = output.run.numbers
    here = numbers.index(output.number)
    nearest = []
    for side in (numbers[:here][::-1], numbers[here + 1 :]):
        for number in side[:_REACH]:
            try:
                if has_it(output.run.output(number)):
                    nearest.append(str(number))
                    break
            except DataError:
                continue
    if nearest:
        cause = "is a mini snapshot, which has no" if entry.in_mini == "no" or output.is_mini else "has no"
        where = f"The nearest full snapshots that have it: {' and '.join(nearest)}."
    elif entry.in_mini == "no" and output.is_mini:
        cause, where = "is a mini snapshot, which has no", "No full snapshot near it has been downloaded."
    else:
        return None
    return FieldError(f"Snapshot {output.number} of {output.run.name} {cause} {name}. {where}")
