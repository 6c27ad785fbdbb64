"""Starting a Dask cluster here or on Slurm, or joining the operator's or a group's."""

from __future__ import annotations

import asyncio
import functools
import logging
import socket
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from simlab.errors import ArgumentError, NotFound, SimlabError, missing_extra
from simlab.runtime.cluster import tls_errors
from simlab.runtime.cluster.paths import CLUSTERS, CREDENTIALS, SOCKET
from simlab.runtime.cluster.sizing import SMALLEST_LOCAL_WORKER, worker_processes
from simlab.runtime.limits import cpu_count, memory_limit
from simlab.runtime.relay import forward

if TYPE_CHECKING:
    from distributed import Client

# The share of memory for local workers. The notebook needs the remainder for the scheduler and the results.
_WORKERS_SHARE = 0.75

_CONNECT_SECONDS = 60

_opened: dict[object, Client] = {}


def client_for(group: str | None, workers: int | None) -> Client:
    """Returns the previous client if it still runs and was made with these arguments."""
    tls_errors.correct_tornado()
    client = _opened.get((group, workers))
    if client is None or client.status != "running":
        client = _local(workers) if workers else _shared_cluster(group) or _local(None)
        # Otherwise every run of an edited cell would leave another set of workers in memory.
        _close_all()
        _opened[group, workers] = client
    return client


def client_on_slurm(jobs: int, options: dict[str, Any]) -> Client:
    """Returns the previous client if it still has a job and was made with these arguments."""
    try:
        from simlab.runtime.cluster.slurm.client import slurm_client  # noqa: PLC0415 (optional)
    except ModuleNotFoundError:
        raise missing_extra("A cluster of Slurm jobs", "hpc") from None
    tls_errors.correct_tornado()
    key = repr((jobs, sorted(options.items())))
    client: Any = _opened.get(key)
    if client is None or client.status != "running" or client.ended:
        # Close first: otherwise the new jobs might wait in the queue behind the old jobs.
        _close_all()
        client = _opened[key] = slurm_client(jobs, options)
    return client


def _close_all() -> None:
    while _opened:
        _opened.popitem()[1].close()


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """On a busy machine a worker is slow to close and is killed, which loses nothing."""
    return "still alive after" not in record.getMessage()


def _local(workers: int | None) -> Client:
    import dask

    from simlab.runtime.cluster.closing import Client  # noqa: PLC0415 (optional)

    memory, cpus = int(_WORKERS_SHARE * memory_limit()), cpu_count()
    count = worker_processes(workers or cpus, memory, SMALLEST_LOCAL_WORKER)
    if workers and workers > count:
        raise ArgumentError(f"There is memory for {count} workers here, not {workers}.")
    logging.getLogger("distributed.nanny").addFilter(_is_worth_logging)
    # Otherwise Dask would join the scheduler that its settings name.
    with dask.config.set({"scheduler-address": None}):
        return Client(
            n_workers=count,
            threads_per_worker=max(1, cpus // count),
            memory_limit=memory // count,
            host="127.0.0.1",
            scheduler_port=0,
            # Other users of this machine can reach its loopback, and a scheduler runs any client's code.
            security=True,
            preload=[tls_errors.__name__],
            preload_nanny=[tls_errors.__name__],
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )


def _shared_cluster(group: str | None) -> Client | None:
    import dask
    from distributed import Security

    if group is None and (address := dask.config.get("scheduler-address", None)):
        host = urlsplit(f"//{address.split('://')[-1]}").hostname
        if not address.startswith("tls://") and host not in ("localhost", "127.0.0.1", "::1"):
            raise SimlabError(
                f"The scheduler at {address} has no TLS, so anyone who reaches it can run code on it and read "
                "its results. Ask the operator for a tls:// address, or use simlab.cluster(workers=2)."
            )
        return _join(address, None, f"The scheduler at {address}")
    offered = sorted(path.parent.name for path in Path(CLUSTERS).glob(f"*/{CREDENTIALS}"))
    if group is None and len(offered) < 2:
        group = next(iter(offered), None)
        if group is None:
            return None
    if group not in offered:
        cause = (
            "Several of your groups have a cluster"
            if group is None
            else f"No cluster of {group!r} is open to you"
        )
        choices = [*(f"simlab.cluster({name!r})" for name in offered), "simlab.cluster(workers=2)"]
        raise NotFound(f"{cause}. Use {' or '.join(choices)}, which is local.")
    pem = f"{CLUSTERS}/{group}/{CREDENTIALS}"
    security = Security(tls_ca_file=pem, tls_client_cert=pem, require_encryption=True)
    port = _port_to(f"{CLUSTERS}/{group}/{SOCKET}")
    return _join(f"tls://127.0.0.1:{port}", security, f"The cluster of {group}")


@functools.cache
def _port_to(path: str) -> int:
    """A loopback port that leads to a unix socket. A sandbox has no network, and Dask cannot use such sockets."""
    listener = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=asyncio.run, args=(forward(listener, path),), daemon=True).start()
    return listener.getsockname()[1]


def _join(address: str, security: Any, what: str) -> Client:
    from simlab.runtime.cluster.closing import Client  # noqa: PLC0415 (optional)

    try:
        return Client(address, security=security, timeout=_CONNECT_SECONDS, direct_to_workers=False)
    except (OSError, TypeError) as error:  # Dask raises a TypeError where certificates are not configured
        # Dask's error has no text if a relay closed the connection, as it does while the scheduler is starting.
        cause = str(error) or "it does not answer, and may be restarting"
        raise SimlabError(
            f"{what} cannot be joined ({cause}). Try again in a minute. If it still fails, tell the operator, "
            "or use simlab.cluster(workers=2)."
        ) from error
