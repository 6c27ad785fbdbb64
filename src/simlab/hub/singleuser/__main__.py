"""A user's server: JupyterLab on a unix socket."""

import asyncio
import gc
import os
import socket
import sys
import threading
from pathlib import Path

from simlab.hub.singleuser.home import populate_sandbox, set_environment_aside
from simlab.hub.singleuser.layout import GATEWAY_FOLDER, LAB_OPTIONS, SERVER_SOCKET
from simlab.hub.singleuser.ready_kernel import ReadyKernel
from simlab.runtime.relay import forward

CO_EDITING = "/opt/project"
# Well within the time that the hub gives a server to answer.
_LOADING_SECONDS = 40


def open_gateway() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    relay = forward(listener, f"{GATEWAY_FOLDER}/gateway.sock")
    threading.Thread(target=asyncio.run, args=(relay,), daemon=True).start()
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    for name, value in {"http": address, "https": address, "no": "localhost,127.0.0.1"}.items():
        os.environ[f"{name}_proxy"] = os.environ[f"{name.upper()}_PROXY"] = value


def main(flags: list[str]) -> None:
    home = Path.home()
    if "--reset" in flags:
        set_environment_aside(home)
    populate_sandbox(home)
    if Path(GATEWAY_FOLDER).is_dir():
        open_gateway()
    else:
        # There is no network. Without this, pip retries for a minute before it says so.
        os.environ["PIP_RETRIES"] = "0"
        paths = (str(Path(__file__).with_name("offline")), os.environ.get("PYTHONPATH"))
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    if "--co-editing" in flags:
        os.environ["JUPYTER_PATH"] = os.environ["JUPYTER_CONFIG_PATH"] = CO_EDITING
    os.environ["PATH"] += f":{home}/.local/bin"
    os.environ["JUPYTER_RUNTIME_DIR"] = "/dev/shm/jupyter"
    # Jupyter Server refuses a socket together with any port but its default.
    os.environ["JUPYTERHUB_SERVICE_URL"] = "http://127.0.0.1:8888"
    if "--ready-kernel" in flags:
        ReadyKernel.start()

    # These imports take most of the start-up time, and are faster without garbage collection.
    gc.disable()
    import jupyterlab.labapp  # noqa: F401, PLC0415 (start-up time: garbage collection is off)
    from jupyterhub.singleuser.extension import main as serve  # noqa: PLC0415 (as above)

    gc.freeze()
    gc.enable()
    if "--ahead" in flags and ReadyKernel.waiting:
        # No user is waiting yet, and `workshop warm` treats a responding server as fully ready.
        ReadyKernel.waiting.wait_until_loaded(_LOADING_SECONDS)
    serve([*LAB_OPTIONS, f"--ServerApp.sock={SERVER_SOCKET}"])


if __name__ == "__main__":
    main(sys.argv[1:])
