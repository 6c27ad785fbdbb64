"""Without Docker: JupyterLab for the person who ran the command, and for nobody else."""

import os
import sys
from pathlib import Path

from jupyterlab.labapp import LabApp

from simlab.hub.app.data_folder import prepare_data
from simlab.hub.app.startup import check_port
from simlab.hub.console import console
from simlab.hub.manual.handler import MANUAL_ROUTE, Builder
from simlab.hub.manual.site import Site
from simlab.hub.settings import Settings
from simlab.hub.singleuser.home import populate_solo
from simlab.hub.singleuser.layout import EXPLORE, LAB_OPTIONS, WELCOME
from simlab.hub.singleuser.ready_kernel import ReadyKernel


def run_solo(settings: Settings) -> None:
    check_port("127.0.0.1", settings.hub.port)
    prepare_data(settings)
    home = settings.paths.homes / "solo"
    home.mkdir(exist_ok=True)
    populate_solo(home)
    token = settings.paths.secret("solo")
    os.environ.update(
        JUPYTER_TOKEN=token,
        PATH=os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
        SIMLAB_DATA=str(settings.data_folder),
        SIMLAB_EXPLORE_URL=f"http://127.0.0.1:{settings.hub.port}{EXPLORE}",
        SIMLAB_SHARED_INDEX=str(settings.paths.index),
    )
    if settings.hub.ready_kernels:
        ReadyKernel.start()
    server = LabApp.initialize_server(
        [
            *LAB_OPTIONS,
            "--ip=127.0.0.1",
            f"--port={settings.hub.port}",
            "--ServerApp.port_retries=0",
            f"--ServerApp.root_dir={home}",
            f"--LabApp.default_url={WELCOME}",
            "--ServerApp.answer_yes=True",
            "--allow-root",
            "--no-browser",
            "--log-level=ERROR",
        ]
    )
    manual = Builder(Site(settings.paths.manual))
    server.web_app.settings["simlab_manual"] = lambda: manual
    server.web_app.add_handlers(".*$", [MANUAL_ROUTE])
    server.io_loop.add_callback(_announce, f"http://127.0.0.1:{settings.hub.port}{WELCOME}?token={token}")
    server.start()


def _announce(url: str) -> None:
    console.print(f"\nsimlab is running at {url}", style="bold")
    console.print("Ctrl-C or `simlab down` stops it.")
