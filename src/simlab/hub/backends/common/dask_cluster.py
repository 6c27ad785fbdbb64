"""The commands of a group's Dask cluster, whose members talk on a loopback under mutual TLS."""

from simlab.hub.policy import runs
from simlab.hub.settings import Size
from simlab.runtime.cluster import sizing, tls_errors
from simlab.runtime.cluster.paths import CREDENTIALS, SCHEDULER_PORT

FOLDER = "/run/cluster"
PEM = f"{FOLDER}/{CREDENTIALS}"
ENVIRONMENT = {
    **runs.ENVIRONMENT,
    "HOME": "/tmp",
    "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
    # The only place to spill to is /tmp, which is memory too.
    "DASK_DISTRIBUTED__WORKER__MEMORY__TARGET": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__SPILL": "False",
}
_ADDRESS = f"tls://127.0.0.1:{SCHEDULER_PORT}"
_TLS = ("--tls-ca-file", PEM, "--tls-cert", PEM, "--no-dashboard")

SCHEDULER = ("dask", "scheduler", "--host", _ADDRESS, *_TLS, *tls_errors.SCHEDULER_OPTIONS)


def worker_processes(size: Size) -> int:
    return sizing.worker_processes(round(size.cpus), size.memory, sizing.SMALLEST_HUB_WORKER)


def worker_command(size: Size, host: str) -> list[str]:
    processes = worker_processes(size)
    shape = ["--nworkers", processes, "--nthreads", 1, "--memory-limit", size.memory // processes]
    return ["dask", "worker", _ADDRESS, "--host", host, *map(str, shape), *_TLS, *tls_errors.WORKER_OPTIONS]
