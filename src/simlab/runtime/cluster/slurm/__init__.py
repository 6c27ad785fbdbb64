"""A Dask cluster whose workers are Slurm jobs."""

import importlib
import signal

# Importing dask-jobqueue makes Ctrl-C end the program, and with the status of success.
_on_interrupt = signal.getsignal(signal.SIGINT)
importlib.import_module("dask_jobqueue")
if signal.getsignal(signal.SIGINT) is not _on_interrupt:
    signal.signal(signal.SIGINT, _on_interrupt)
