"""Runs and their snapshots."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from simlab.api.data.metadata import run_facts, snapshot_facts, subhalo_count
from simlab.api.data.raw_files import offered
from simlab.api.params.path_params import RUN, SNAPSHOT, InRun, InSnapshot, RunPath
from simlab.api.replies.text import json_reply
from simlab.api.routes.plots import plot_links
from simlab.formats.chunked import catalog_files, particle_files

router = APIRouter(tags=["Simulations"])


@router.get("/", summary="The runs that you may read")
def simulations(request: Request) -> Response:
    listed = [
        {"name": name, "num_snapshots": len(served.run.numbers), "url": RunPath(request, name).url}
        for name, served in request.app.state.runs.readable(request.state.user.groups).items()
    ]
    return json_reply(request, {"simulations": listed})


@router.get("/usage/", summary="Your requests since the server started, and your limit")
async def usage(request: Request) -> Response:
    quota = request.state.quota
    counts = {"requests": quota.requests, "refused": quota.refused, "bytes": quota.bytes}
    return json_reply(
        request, {"user": request.state.user.name, **counts, "requests_per_minute": quota.per_minute}
    )


@router.get(f"{RUN}/", summary="One run")
def simulation(run: InRun) -> Response:
    """A value that the run's files do not state is null."""
    served = run.served
    links = {
        "url": run.url,
        "parent_simulation": [run.url_of(served.parent)] if served.parent else [],
        "child_simulations": [run.url_of(name) for name in served.subboxes],
        "files": file_links(run) if served.config.raw_downloads else {},
        "checksums": f"{run.url}checksums/",
        "snapshots": f"{run.url}snapshots/",
    }
    return json_reply(run.request, {**run_facts(served), **links})


def file_links(run: RunPath) -> dict[str, str]:
    return {name: run.file_url(address) for name, address in offered(run.served).items()}


@router.get(f"{RUN}/snapshots/", summary="The snapshots of a run")
def snapshots(run: InRun) -> Response:
    served = run.served
    listed = [
        {
            "number": number,
            "redshift": header.redshift,
            "num_groups_subfind": subhalo_count(served.run.output(number)),
            "url": f"{run.url}snapshots/{number}/",
        }
        for number, header in served.run.headers.items()
        if header
    ]
    return json_reply(run.request, listed)


@router.get(f"{SNAPSHOT}/", summary="One snapshot")
def snapshot(at: InSnapshot) -> Response:
    """An address with z=REDSHIFT redirects to the address with the snapshot's number."""
    run, found, url = at.run, at.output, at.url
    if at.text.startswith("z="):
        query = run.request.url.query
        return RedirectResponse(f"{url}?{query}" if query else url, 302)
    present = {"snapshot": particle_files(found), "groupcat": catalog_files(found)}
    reply: dict[str, Any] = {
        "simulation": run.url,
        **snapshot_facts(run.served, found),
        "url": url,
        "subhalos": f"{url}subhalos/",
        "vis": plot_links(at),
        "files": {
            name: run.file_url(f"{name}-{found.number}/")
            for name, chunks in present.items()
            if chunks and run.served.config.raw_downloads
        },
    }
    return json_reply(run.request, reply)
