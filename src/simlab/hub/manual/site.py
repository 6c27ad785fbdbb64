"""Builds the manual with Sphinx when it is first asked for, and keeps it until the pages or the version change."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cached_property
from pathlib import Path

from simlab.hub.errors import HubError
from simlab.shipped import read_folder, shipped
from simlab.version import __version__

_TIMEOUT_SECONDS = 600


class Site:
    """The built manual, in a folder below `cache`. Each build removes everything else in `cache`."""

    def __init__(self, cache: Path, source: Path | None = None) -> None:
        self.cache, self.source = cache, source or shipped("docs")

    @cached_property
    def folder(self) -> Path:
        """It exists only when the build is complete."""
        digest = hashlib.sha256(__version__.encode())
        for name, content in sorted(read_folder(self.source).items()):
            digest.update(name.encode() + b"\0" + hashlib.sha256(content).digest())
        return self.cache / digest.hexdigest()[:12]

    def build(self) -> str:
        """Returns Sphinx's warnings, such as for a broken link."""
        shutil.rmtree(self.cache, ignore_errors=True)
        self.cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.cache) as scratch:
            # In another process, so that the hub neither waits for Sphinx nor keeps its memory.
            done = subprocess.run(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "sphinx",
                    "-M",
                    "html",
                    self.source,
                    scratch,
                    "--quiet",
                    "--no-color",
                ],
                # Sphinx stops if the environment names a locale that is not installed.
                env=os.environ | {"LC_ALL": "C"},
                capture_output=True,
                text=True,
                timeout=_TIMEOUT_SECONDS,
            )
            if done.returncode:
                raise HubError(f"Sphinx ended with status {done.returncode}: {done.stderr.strip()}")
            Path(scratch, "html").rename(self.folder)
        return done.stderr
