"""Builds the FastAPI application from the routes, and turns exceptions into error replies."""

import asyncio

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from simlab.api.auth.keys import HOW_TO_SEND, Keys
from simlab.api.auth.middleware import AccessMiddleware
from simlab.api.data.runs import RunRegistry
from simlab.api.errors import ApiError, error_reply, log
from simlab.api.params.path_params import root_url
from simlab.api.reference import add_reference
from simlab.api.routes import ROUTERS
from simlab.errors import DataError, NotFound, NotInTree, SimlabError, TooLarge
from simlab.runtime.limits import cpu_count, memory_limit
from simlab.version import __version__

_STATUS = {NotFound: 404, NotInTree: 404, DataError: 409, TooLarge: 413}
# A heavy request may need 900 MB. The remainder is for the caches and for the process itself.
_MEMORY_PER_SLOT = 1300 * 2**20


def create_app(
    runs: RunRegistry, keys: Keys, requests_per_minute: int, prefix: str = "/api/", scheme: str = "http"
) -> FastAPI:
    app = FastAPI(
        title="simlab web API",
        version=__version__,
        description="The web API of the Illustris and IllustrisTNG releases, over the runs on this server. "
        f"Values are in code units. Every request needs a key. {HOW_TO_SEND} {keys.source}",
        openapi_url=None,
    )
    app.state.runs, app.state.keys, app.state.prefix = runs, keys, prefix
    app.state.heavy_slots = asyncio.Semaphore(
        max(1, min(memory_limit() // _MEMORY_PER_SLOT, max(cpu_count(), 2)))
    )
    public = add_reference(app, prefix)
    for router in ROUTERS:
        app.include_router(router, prefix=prefix.rstrip("/"))
    app.add_middleware(AccessMiddleware, keys, requests_per_minute, scheme, public)
    for error in (SimlabError, RequestValidationError, HTTPException):
        app.add_exception_handler(error, _handle_error)
    return app


async def _handle_error(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        problems = (f"{problem['loc'][-1]}: {problem['msg']}." for problem in error.errors())
        error = ApiError(400, " ".join(problems))
    elif isinstance(error, HTTPException):
        cause = (
            "There is nothing at this address"
            if error.status_code == 404
            else "This address does not accept that method"
        )
        message = f"{cause}. {root_url(request)}docs/ lists all addresses."
        error = ApiError(error.status_code, message, dict(error.headers or {}))
    elif not isinstance(error, ApiError):
        if isinstance(error, DataError):
            log.warning("%s", error)
        status = next((code for cls, code in _STATUS.items() if isinstance(error, cls)), 400)
        error = ApiError(status, request.app.state.runs.without_paths(str(error)))
    return error_reply(error)
