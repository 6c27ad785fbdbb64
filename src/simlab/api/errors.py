"""An error with an HTTP status, the reply that reports it, and the server's log."""

import logging

from starlette.responses import JSONResponse, Response

from simlab.errors import SimlabError

log = logging.getLogger("simlab.api")


class ApiError(SimlabError):
    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


def error_reply(error: ApiError) -> Response:
    return JSONResponse({"detail": str(error)}, error.status, error.headers)
