"""A Jupyter Server extension: what JupyterLab's list of jobs and the hub ask for."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jupyter_core.utils import ensure_async
from jupyter_server.base.handlers import APIHandler
from jupyter_server.utils import url_path_join
from tornado import web

from simlab.hub.singleuser.jobs.queue import Queue
from simlab.hub.singleuser.jobs.records import ACTIVE, FOLDER, Job


class _Handler(APIHandler):
    # The list polls while it is open, which must not count as the user's activity.
    _track_activity = False

    def initialize(self, queue: Queue) -> None:
        self.queue = queue

    def send_list(self) -> None:
        self.finish({"jobs": [asdict(job) for job in reversed(self.queue.jobs.values())], "now": time.time()})

    def refusal(self, status: int, text: str) -> web.Finish:
        """Not an HTTPError, which would double the % in a file's name."""
        self.set_status(status)
        return web.Finish({"message": text})

    def job(self, number: str) -> Job:
        if int(number) not in self.queue.jobs:
            raise self.refusal(404, f"There is no job {number}.")
        return self.queue.jobs[int(number)]


class JobsHandler(_Handler):
    @web.authenticated
    def get(self) -> None:
        self.send_list()

    @web.authenticated
    async def post(self) -> None:
        body = self.get_json_body()
        path = body.get("notebook") if isinstance(body, dict) else None
        if not isinstance(path, str) or not path.endswith(".ipynb"):
            raise self.refusal(400, "Only a notebook, whose name ends in .ipynb, can run as a job.")
        if not await ensure_async(self.contents_manager.file_exists(path)):
            raise self.refusal(
                404, f"There is no notebook {path}. If it was moved or renamed, run it from there."
            )
        model = await ensure_async(self.contents_manager.get(path, type="notebook"))
        try:
            self.queue.submit(model["path"], model["content"])
        except OSError as error:
            raise self.refusal(
                507, f"The job could not be written to the folder {FOLDER}: {error.strerror}."
            ) from None
        self.send_list()


class JobHandler(_Handler):
    @web.authenticated
    def delete(self, number: str) -> None:
        if (job := self.job(number)).state in ACTIVE:
            raise self.refusal(409, f"Job {number} has not ended. Cancel it first.")
        try:
            self.queue.delete(job)
        except OSError as error:
            raise self.refusal(403, f"{job.outputs} could not be deleted: {error.strerror}.") from None
        self.send_list()


class CancelHandler(_Handler):
    @web.authenticated
    def post(self, number: str) -> None:
        self.queue.cancel(self.job(number))
        self.send_list()


class BusyHandler(_Handler):
    @web.authenticated
    def get(self) -> None:
        self.finish({"busy": self.queue.is_busy})


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    jobs, shared = url_path_join(server.base_url, "simlab/jobs"), {"queue": Queue(Path(server.root_dir))}
    handlers = {
        "": JobsHandler,
        "/busy": BusyHandler,
        r"/(\d{1,9})": JobHandler,
        r"/(\d{1,9})/cancel": CancelHandler,
    }
    server.web_app.add_handlers(".*$", [(jobs + path, handlers[path], shared) for path in handlers])
    server.web_app.settings.setdefault("page_config_data", {})["simlabJobs"] = "offered"
