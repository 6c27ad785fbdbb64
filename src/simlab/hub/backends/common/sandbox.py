"""What every sandbox is given, whatever engine runs it."""

from simlab.hub.policy import runs
from simlab.hub.settings import Settings, Size
from simlab.hub.singleuser.layout import HOME

HOSTNAME = "simlab"
OPEN_FILES = 8192
# The user's settings and Python packages must not affect a command in their folder.
IN_FOLDER_ENVIRONMENT = {"HOME": "/tmp", "LANG": "C.UTF-8", "PYTHONSAFEPATH": "1"}
ISOLATED_ENVIRONMENT = {"HOME": "/tmp", "LANG": "C.UTF-8", **runs.ENVIRONMENT}
# Without this, the C library makes a heap for each thread, and each keeps up to 64 MB that it never gives back.
ONE_HEAP = {"MALLOC_ARENA_MAX": "1"}


def variables(size: Size, processors: int | None = None) -> dict[str, str]:
    """`processors` is how many the machine has, where that is known."""
    threads = str(max(1, round(min(size.cpus, processors or size.cpus))))
    return {
        "HOME": HOME,
        "USER": "user",
        "MEM_LIMIT": str(size.memory),
        "CPU_LIMIT": str(size.cpus),
        # These libraries count the host's processors, and their threads count against the process limit.
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), threads),
        "DASK_NUM_WORKERS": threads,
        **ONE_HEAP,
    }


def identity_files(settings: Settings) -> dict[str, str]:
    """passwd and group of /etc, for the sandbox's IDs. Shells and Git need them, and each hub has its own."""
    user, group = settings.owner
    data_groups = "".join(f"data{number}:x:{number}:\n" for number in settings.sandbox.data_group_ids)
    return {
        "passwd": f"root:x:0:0::/root:/bin/false\nuser:x:{user}:{group}::{HOME}:/bin/bash\n",
        "group": f"root:x:0:\nuser:x:{group}:\n{data_groups}",
    }
