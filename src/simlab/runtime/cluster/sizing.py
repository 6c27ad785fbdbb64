"""How many worker processes fit in some cores and memory."""

# The least memory for one process, in bytes.
SMALLEST_LOCAL_WORKER = 384 * 2**20
SMALLEST_HUB_WORKER = 512 * 2**20
SMALLEST_SLURM_WORKER = 500 * 10**6


def worker_processes(cores: int, memory: int, smallest: int) -> int:
    """One for each core, as memory allows. Threads would not do, because a user's function holds the GIL."""
    return max(1, min(cores, memory // smallest))
