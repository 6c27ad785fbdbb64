from simlab.formats.check import Check
from simlab.formats.discovery import open_run


def problems(run):
    """What `simlab check` finds."""
    return list(Check(open_run(run)).problems())
