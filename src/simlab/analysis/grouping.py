"""Reduce runs of consecutive rows. Floats are summed in float64, integers exactly, and NaN is ignored."""

import numpy as np

UFUNCS = {"sum": np.add, "min": np.minimum, "max": np.maximum}
# The identity element of each reduction, by kind of number.
NEUTRAL: dict[tuple[str, str], float] = {
    ("sum", "f"): 0.0,
    ("sum", "i"): 0,
    ("min", "f"): np.inf,
    ("min", "i"): np.iinfo(np.int64).max,
    ("max", "f"): -np.inf,
    ("max", "i"): np.iinfo(np.int64).min,
}


def reduce_runs(
    how: str,
    starts: np.ndarray,
    length: int,
    values: np.ndarray | None,
    weights: np.ndarray | None = None,
    keep: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each run's sum, min or max over the kept rows, and their number or total weight. No values: a count."""
    if values is None:
        counts = (
            np.diff(starts, append=length) if keep is None else np.add.reduceat(keep, starts, dtype=np.int64)
        )
        return counts, counts
    along_rows = (slice(None), *[None] * (values.ndim - 1))
    if weights is not None:
        weights = weights.astype(np.float64)[along_rows]
        values = values * weights
    dtype = np.dtype(np.float64 if values.dtype.kind == "f" else np.int64)
    if keep is None and weights is None:
        reduced = UFUNCS[how].reduceat(values, starts, axis=0, dtype=dtype)
        if not np.isnan(reduced).any():
            return reduced, np.diff(starts, append=length)[along_rows]
    counted = ~np.isnan(values) if keep is None else keep[along_rows] & ~np.isnan(values)
    reduced = UFUNCS[how].reduceat(
        np.where(counted, values.astype(dtype), NEUTRAL[how, dtype.kind]), starts, axis=0
    )
    behind = counted if weights is None else np.where(counted, weights, 0)
    return reduced, np.add.reduceat(behind, starts, axis=0, dtype=np.float64)
