"""The one route behind simlab.open("https://...")."""

from typing import Annotated

from fastapi import APIRouter, Path, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from simlab.api.errors import ApiError
from simlab.api.params.path_params import RUN, InRun
from simlab.api.reference import returning
from simlab.api.remote.answers import Question
from simlab.api.remote.stream import Stream
from simlab.formats.remote.frames import LARGEST_JSON, LARGEST_REQUEST, MEDIA_TYPE
from simlab.formats.remote.operations import OPERATIONS, PROTOCOL
from simlab.runtime.sizes import size_text
from simlab.version import __version__

router = APIRouter(tags=["Remote runs"])

_MESSAGE = {
    "type": "object",
    "required": ["arguments"],
    "properties": {
        "arguments": {"type": "object", "description": "By name. The bytes of arrays follow a zero byte."},
        "version": {"type": "string", "description": "The version of the answer whose columns are read."},
        "rows": {"type": "array", "items": {"type": "object"}},
        "read": {"type": "array", "items": {"type": "array", "items": {"type": "integer"}}},
        "have": {
            "type": "array",
            "description": "How many bytes of the answer the client has, and their SHA-256.",
        },
    },
}


@router.post(
    f"{RUN}/remote/{{protocol}}/{{operation}}",
    summary="An operation for simlab.open",
    **returning(MEDIA_TYPE),
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": {"schema": _MESSAGE}}}},
)
async def remote(
    run: InRun,
    protocol: Annotated[int, Path(description=f"The protocol's version. This server uses {PROTOCOL}.")],
    operation: Annotated[str, Path(json_schema_extra={"enum": sorted(OPERATIONS)})],
) -> Response:
    """This is for simlab's own client, and changes nothing. The reply is a series of frames with checksums."""
    ours = f"This server has simlab {__version__}, which uses protocol {PROTOCOL}"
    if protocol < PROTOCOL:
        raise ApiError(426, f"{ours}, and yours uses {protocol}. Upgrade simlab on your machine.")
    if protocol > PROTOCOL:
        raise ApiError(426, f"{ours}, and yours uses {protocol}. Ask its operator to upgrade the server.")
    if operation not in OPERATIONS:
        raise ApiError(426, f"{ours} and has no operation {operation!r:.50}. Ask its operator to upgrade it.")
    request, body = run.request, bytearray()
    try:
        async for block in request.stream():
            body += block
            if len(body) > LARGEST_REQUEST:
                raise ApiError(413, f"A request may have at most {size_text(LARGEST_REQUEST)}.")
            if request.state.quota.uploaded > LARGEST_REQUEST:
                raise ApiError(429, "You have too many large requests open at once.", {"Retry-After": "2"})
    except ClientDisconnect:
        raise ApiError(400, "The request is incomplete.") from None
    if len(body) > LARGEST_JSON and body.find(0, 0, LARGEST_JSON) < 0:
        raise ApiError(
            413, f"A request's JSON may have at most {size_text(LARGEST_JSON)}. Arrays go after it, as bytes."
        )

    def question() -> Question:
        run.served  # noqa: B018 (it rejects a run that the user may not read)
        return Question(OPERATIONS[operation], bytes(body), request.app.state.runs, request.state.user)

    return Stream(request, await run_in_threadpool(question), OPERATIONS[operation].heavy)
