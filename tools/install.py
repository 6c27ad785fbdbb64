"""Makes a virtual environment and fills it with uv. `make` runs this, on a Python that may be too old.

Usage: install.py FOLDER [--any-python] ARGUMENT...   The arguments are those of `uv pip install`.
With --any-python, an environment that has worked is kept, whichever Python made it.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

IDENTITY = "import sys; print(sys.base_prefix, sys.version_info[:2])"
LOCK = Path(__file__).resolve().parents[1] / "requirements.lock"


def output_of(*command):
    """The command's output, or an empty string if it fails."""
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    except OSError:
        return ""
    return "" if done.returncode else done.stdout.decode().strip()


def run(advice, *command, **options):
    if subprocess.run(command, **options).returncode:
        sys.exit(f"The installation failed: see above. {advice}")


def can_be_kept(folder, any_python):
    identity = output_of(folder / "bin/python", "-c", IDENTITY)
    if not (identity and (folder / "bin/pip").exists()):
        return False
    has_worked = (folder / "bin/simlab").exists()
    return (any_python and has_worked) or identity == output_of(sys.executable, "-c", IDENTITY)


def pip_settings(python):
    """uv reads none of pip's settings, and a site's mirror is usually named only there."""
    settings = {}
    for key, ours, theirs in [
        ("index-url", "PIP_INDEX_URL", "UV_DEFAULT_INDEX"),
        ("cert", "PIP_CERT", "SSL_CERT_FILE"),
    ]:
        value = os.environ.get(ours) or output_of(python, "-m", "pip", "config", "get", f"global.{key}")
        if value:
            settings[theirs] = value
    return settings


def main(name, *arguments):
    folder, began = Path(name), time.monotonic()
    python, uv = folder / "bin/python", folder / "bin/uv"
    print(f"Installing the Python environment into {folder} ...", flush=True)
    if not can_be_kept(folder, "--any-python" in arguments):
        if sys.version_info < (3, 11):  # noqa: UP036
            sys.exit("simlab needs Python 3.11 or newer. Name one, as in: make up PYTHON=python3.11")
        run("On Debian and Ubuntu, install python3-venv.", sys.executable, "-m", "venv", "--clear", folder)
    advice = "Behind a proxy or a mirror, set https_proxy or PIP_INDEX_URL. For another Python, give make PYTHON=..."
    if not uv.exists():
        run(
            advice, python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-c", LOCK, "uv"
        )
    # uv's own list of certificate authorities lacks the ones that a site has added.
    environment = {"UV_SYSTEM_CERTS": "1", **pip_settings(python), **os.environ}
    wanted = [word for word in arguments if word != "--any-python"]
    run(advice, uv, "pip", "install", "--quiet", "--python", python, *wanted, env=environment)
    print(f"Installing the Python environment: done in {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
