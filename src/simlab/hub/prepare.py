"""What must be in place before a hub starts. Each step does nothing if it already is."""

import errno
import shutil
import socket
import subprocess
import sys
from pathlib import Path

from simlab.hub.doctor import check_container, check_machine, refuse_or_warn
from simlab.hub.engine import remove_container
from simlab.hub.errors import HubError
from simlab.hub.images import Images, ensure_images
from simlab.hub.progress import console
from simlab.hub.proxy import proxy_name
from simlab.hub.runs import all_runs, settle_runs
from simlab.hub.settings import GB, Settings, format_bytes

DEMO = "Demo-TNG"


def prepare_hub(settings: Settings) -> Images:
    settings.paths.claim()
    # A hub that was killed has left its proxy on the port.
    remove_container(proxy_name(settings))
    check_port(settings.hub.listen, settings.hub.port)
    refuse_or_warn(settings, check_machine(settings))
    prepare_data(settings)
    settle_runs(settings)
    images = ensure_images(settings)
    refuse_or_warn(settings, check_container(settings, images.default))
    return images


def check_port(address: str, port: int) -> None:
    with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((address, port))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise HubError(
                    f"port {port} is in use by another program: stop that, or choose another with --port"
                ) from None
            if error.errno == errno.EADDRNOTAVAIL:
                raise HubError(f"hub.listen: {address} is not an address of this machine") from None
            # Docker can bind the low ports that this user cannot.


def prepare_data(settings: Settings) -> None:
    """With no data of the operator's own, write the demo run."""
    demo = settings.paths.demo_data
    needs_demo = not settings.data and not demo.exists()
    needed, free = GB if needs_demo else GB // 16, shutil.disk_usage(settings.state).free
    if free < needed:
        raise HubError(
            f"the disk that holds {settings.state} is full: {format_bytes(free)} is free and "
            f"{format_bytes(needed)} is needed. Make room, or set `state` in simlab.toml to another disk"
        )
    if needs_demo:
        _write_demo(settings)
    if not all_runs(settings):
        console.print(f"{settings.data_folder} holds no runs yet. Each is a folder there.")


def _write_demo(settings: Settings) -> None:
    draft = settings.paths.demo_data.with_suffix(".partial")
    shutil.rmtree(draft, ignore_errors=True)
    console.print("Writing a synthetic demo run (about a minute, once) ...")
    _simlab("demo", draft / DEMO)
    console.print("Indexing it ...")
    _simlab("index", draft / DEMO, "--into", settings.paths.index)
    draft.rename(settings.paths.demo_data)


def _simlab(*arguments: str | Path) -> None:
    """In a process of its own: the hub imports no science. Sandboxes must be able to read what it writes."""
    command = [sys.executable, "-m", "simlab", *arguments]
    if subprocess.run(command, umask=0o022, stdout=subprocess.DEVNULL).returncode:
        raise HubError(f"`simlab {arguments[0]}` failed: see above")
