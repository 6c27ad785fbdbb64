"""Paths and options that both the hub and a user's server use."""

from pathlib import Path

HOME = "/home/user"
HUB_FOLDER = "/run/hub"
GATEWAY_FOLDER = "/run/gateway"
SERVER_SOCKET = Path("/run/server/server.sock")
SHARED = "/shared"
WELCOME = "/lab/tree/tutorials/00-welcome.ipynb"
EXPLORE = "/simlab/explore"
# In the query of that page, once the hub has sent its visitor to the right server.
FROM_HUB = "from-hub"

_LAB = Path(__file__).with_name("lab")
LAB_OPTIONS = (
    f"--LabApp.app_settings_dir={_LAB / 'settings'}",
    f"--LabApp.extra_labextensions_path={_LAB / 'extensions'}",
    "--LabApp.extension_manager=readonly",
    "--ServerApp.jpserver_extensions=simlab.hub.singleuser.workshop=True",
    "--ServerApp.jpserver_extensions=simlab.hub.singleuser.memory=True",
    "--ServerApp.contents_manager_class=simlab.hub.singleuser.saving.AtomicFileManager",
    "--ContentsManager.files_handler_class=simlab.hub.singleuser.files.LinkedFileHandler",
    "--ServerApp.jpserver_extensions=simlab.hub.singleuser.explore=True",
    "--ServerApp.jpserver_extensions=simlab.hub.singleuser.jobs.extension=True",
    "--MultiKernelManager.kernel_manager_class=simlab.hub.singleuser.kernel_manager.ReadyKernelManager",
)
