import json
from contextlib import ExitStack, contextmanager

import matplotlib.pyplot as plt

from simlab.dashboards.display.encoding import encode
from tests.watching import files_opened


def total(image):
    """The sum of a surface density over the image's area."""
    return float(image.sum() * (image.x[1] - image.x[0]) ** 2)


def run_code(dashboard):
    """The names that its "Show code" defines."""
    names = {}
    exec(dashboard.code, names)
    plt.close("all")
    return names


def sent(dashboard, part):
    """A part as the browser gets it."""
    dashboard.wait()
    return json.loads(json.dumps(encode(dashboard._presenter.parts[part]), default=len, allow_nan=False))


def offered(dashboard, setting):
    control = sent(dashboard, "controls").get(setting)
    return [option[0] for option in control["options"]] if control else []


def act(dashboard, action, **options):
    """Do an action as the browser does, and wait for its result."""
    dashboard.wait()
    dashboard._presenter.act(action, options)
    dashboard.wait()


@contextmanager
def opened_under(folder):
    """A set that has the names of the files opened anywhere under `folder` when the block ends."""
    names = set()
    with ExitStack() as stack:
        folders = {path.parent for path in folder.rglob("*") if path.is_file()}
        watched = [stack.enter_context(files_opened(each)) for each in folders]
        yield names
    names.update(*watched)
