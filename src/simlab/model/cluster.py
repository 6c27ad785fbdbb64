"""simlab.cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from simlab.errors import ArgumentError, missing_extra
from simlab.labels.arguments import integer
from simlab.runtime.cluster.client import client_for, client_on_slurm

if TYPE_CHECKING:
    from distributed import Client


def cluster(
    group: str | None = None, *, workers: int | None = None, slurm_jobs: int | None = None, **job: Any
) -> Client:
    """Start or join a Dask cluster, which then runs all work on whole snapshots.

    By default, this joins the cluster that the operator provides for you or for your group. If there is none,
    it starts a local cluster. A second call returns the same client.

    Parameters
    ----------
    group
        The group whose cluster to join. It is needed only if several of your groups have a cluster.
    workers
        Start a local cluster with this number of workers.
    slurm_jobs
        Submit this number of Slurm jobs as workers, and wait until the first job has started.
    **job
        The resources of each Slurm job, as arguments of dask-jobqueue's `SLURMCluster`. An example is
        `cores=16, memory="64 GB", walltime="1:00:00"`.

    Returns
    -------
    Close the client to stop using the cluster. This also cancels its Slurm jobs.
    """
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise missing_extra("A cluster", "cluster") from None
    if slurm_jobs is not None:
        if group is not None or workers is not None or integer(slurm_jobs, "slurm_jobs") < 1:
            raise ArgumentError("Give 1 or more slurm_jobs, and neither a group nor workers.")
        return client_on_slurm(int(slurm_jobs), job)
    if job:
        raise ArgumentError(f"{next(iter(job))}= is not known, or is for a Slurm cluster: add slurm_jobs=2.")
    if workers is not None and (group is not None or integer(workers, "workers") < 1):
        raise ArgumentError("Give a group to join its cluster, or 1 or more workers for a local one.")
    if group is not None and not isinstance(group, str):
        raise ArgumentError(
            f"group must be the name of a group. For a local cluster, write workers={group!r}."
        )
    return client_for(group, workers)
