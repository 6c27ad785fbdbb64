import subprocess
import sys

import simlab

# As in an environment that lacks the packages of an extra.
WITHOUT = "import sys; sys.modules.update(dict.fromkeys({})); from simlab.cli import main; main()"


def run(folder, *words, without=()):
    command = [sys.executable, "-c", WITHOUT.format(without), *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_version(tmp_path):
    done = run(tmp_path, "--version")
    assert (done.returncode, done.stdout) == (0, f"simlab {simlab.__version__}\n")


def test_a_missing_extra_is_named_without_a_traceback(tmp_path):
    done = run(tmp_path, "user", "list", without=("dockerspawner", "pydantic"))
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "checkout[hub]" in done.stderr
