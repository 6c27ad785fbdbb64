"""Lists of subhalos: searched, ordered and paged."""

import json
from collections.abc import Iterator
from contextlib import asynccontextmanager, nullcontext
from typing import Annotated
from urllib.parse import urlencode

import numpy as np
from fastapi import APIRouter, Query, Response
from starlette.concurrency import run_in_threadpool

from simlab.api.data.subhalos import is_heavy, search_subhalos, web_table
from simlab.api.params.path_params import SNAPSHOT, InSnapshot, heavy_slot, parameters
from simlab.api.reference import taking
from simlab.api.replies.text import plain, text_reply
from simlab.errors import ArgumentError
from simlab.storage.rows import Rows

router = APIRouter(tags=["Subhalos and halos"])

PAGE = 100
_ROWS_AT_ONCE = 5000
_MOST_CONDITIONS = 50


@router.get(
    f"{SNAPSHOT}/subhalos/",
    summary="Search the subhalos",
    **taking(mass_stars__gt="An example of a condition."),
)
async def search(
    at: InSnapshot,
    order_by: Annotated[
        str, Query(description="Fields to sort by, separated by commas. -mass sorts in decreasing order.")
    ] = "",
    limit: Annotated[int, Query(ge=1, description="The number of results on a page.")] = PAGE,
    offset: Annotated[int, Query(ge=0, description="The number of results to skip.")] = 0,
) -> Response:
    """Every other parameter is a condition: FIELD=value, or FIELD__OP=value with OP one of gt, gte, lt, lte, ne, in
    and range. A field is a name from a subhalo's page, one of the catalog's own, or one of the host halo's."""
    request = at.run.request
    query = parameters(request, "limit", "offset")
    conditions = tuple(sorted({item for item in query if item[0] != "order_by"}))
    if len(conditions) > _MOST_CONDITIONS:
        raise ArgumentError(f"A search can have at most {_MOST_CONDITIONS} conditions.")
    order = tuple(dict.fromkeys(order_by.replace(",", " ").split()))

    def answer() -> Response:
        found = search_subhalos(at.output, conditions, order)
        return text_reply(request, page_text(at, found, query, limit, offset))

    # Finding the snapshot may open files, which must not block the event loop.
    heavy = await run_in_threadpool(lambda: is_heavy(at.output, conditions, order))
    async with asynccontextmanager(heavy_slot)(request) if heavy else nullcontext():
        return await run_in_threadpool(answer)


def page_text(
    at: InSnapshot, found: np.ndarray, query: list[tuple[str, str]], limit: int, offset: int
) -> Iterator[str]:
    table, url = web_table(at.output), f"{at.url}subhalos/"

    def link(start: int) -> str:
        paging = [("limit", str(limit)), *([("offset", str(start))] if start > 0 else [])]
        return f"{url}?{urlencode(sorted([*query, *paging]))}"

    links = {
        "count": len(found),
        "next": link(offset + limit) if offset + limit < len(found) else None,
        "previous": link(offset - limit) if offset else None,
    }
    yield f'{json.dumps(links)[:-1]}, "results": ['
    # A slow client keeps only its own page in memory.
    found = (
        found[offset : offset + limit].copy() if limit < len(found) // 2 else found[offset : offset + limit]
    )
    for number, start in enumerate(range(0, len(found), _ROWS_AT_ONCE)):
        rows = Rows.of(found[start : start + _ROWS_AT_ONCE])
        columns = [
            plain(table.read(name, rows)) if name in table.fields else [None] * rows.total
            for name in ("id", "sfr", "mass_log_msun")
        ]
        results = [
            {"id": id, "sfr": sfr, "mass_log_msun": mass, "url": f"{url}{id}/"}
            for id, sfr, mass in zip(*columns, strict=True)
        ]
        yield "," * bool(number) + "\n" + json.dumps(results)[1:-1].replace("}, {", "},\n{")
    yield "\n]}"
