"""Runs the application with Uvicorn."""

import logging
import socket
import warnings

import uvicorn
from fastapi import FastAPI

from simlab.api.errors import log


def serve(app: FastAPI, listener: socket.socket, *handlers: logging.Handler) -> None:
    """Answer on a bound socket until interrupted."""
    for handler in (logging.StreamHandler(), *handlers):
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    # By default Python gives a warning only once, so only the first client would get it.
    warnings.simplefilter("always", UserWarning)
    server_for(app).run([listener])


def server_for(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        # Uvicorn's access log would record the query, which may contain a key.
        access_log=False,
        log_level="warning",
        ws="none",
        lifespan="off",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=3,
    )
    return uvicorn.Server(config)
