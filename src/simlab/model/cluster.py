"""simlab.cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from simlab.errors import ArgumentError, SimlabError
from simlab.labels.arguments import integer
from simlab.runtime.cluster.client import client_for, client_on_slurm

if TYPE_CHECKING:
    from distributed import Client


def cluster(
    group: str | None = None, *, workers: int | None = None, slurm_jobs: int | None = None, **job: Any
) -> Client:
    """A Dask client, on which all whole-snapshot work runs until it is closed.

    It joins the scheduler that the operator has named, or on a hub that of `group` (which can be left out if
    only one of yours has any). With neither, or given a number of `workers`, it starts a local cluster that
    fits this container. Calling it again gives the same client.

    Given `slurm_jobs`, it submits that many jobs as its workers, and returns when the first has started. `job`
    says what each asks for, in the words of dask-jobqueue's SLURMCluster: cores=16, memory="64 GB",
    walltime="1:00:00", queue= and account=. Closing the client cancels them.
    """
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise SimlabError("A cluster needs more packages: pip install 'simlab[cluster]'.") from None
    if slurm_jobs is not None:
        if group is not None or workers is not None or integer(slurm_jobs, "slurm_jobs") < 1:
            raise ArgumentError("Give 1 or more slurm_jobs, and with them neither a group nor workers.")
        return client_on_slurm(int(slurm_jobs), job)
    if job:
        raise ArgumentError(f"{next(iter(job))}= is not known, or is for a Slurm cluster: add slurm_jobs=2.")
    if workers is not None and (group is not None or integer(workers, "workers") < 1):
        raise ArgumentError("Give a group to join its cluster, or 1 or more workers for a local one.")
    if group is not None and not isinstance(group, str):
        raise ArgumentError(f"A group goes by its name. For a local cluster, write workers={group!r}.")
    return client_for(group, workers)
