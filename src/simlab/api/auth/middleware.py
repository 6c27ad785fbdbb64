"""Middleware for every request: it checks the key and the user's quota, and writes the log."""

import re
import time
from collections.abc import Collection
from contextlib import ExitStack

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from simlab.api.auth.keys import Keys, User
from simlab.api.auth.quota import Quota
from simlab.api.errors import ApiError, error_reply, log
from simlab.runtime.group_folders import Reader, reading_as
from simlab.runtime.progress import listening

_HEADERS = {
    "Cache-Control": "private, no-cache",
    "Content-Security-Policy": "default-src 'none'; img-src 'self'; style-src 'unsafe-inline'; "
    "form-action 'none'; frame-ancestors 'none'",
    # The address may hold a key.
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
# A key can be in the path too, for example when & is typed in place of ?.
_LIKE_A_KEY = re.compile(r"api.?key.*|[0-9a-f]{32,}", re.IGNORECASE)


class AccessMiddleware:
    def __init__(
        self, app: ASGIApp, keys: Keys, per_minute: int, scheme: str, public: Collection[str]
    ) -> None:
        self.app = app
        self.keys = keys
        self.per_minute = per_minute
        self.scheme = scheme
        self.public = public
        self.quotas: dict[str, Quota] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        method, started = scope["method"], time.monotonic()
        # The routes see HEAD as GET. Uvicorn still sees HEAD, and sends no body.
        state = {"headers_only": method == "HEAD"}
        scope = {**scope, "scheme": self.scheme, "state": state, "method": method.replace("HEAD", "GET")}
        user, status, sent = None, 500, 0
        # The reader's progress bars are turned off.
        with ExitStack() as whole, ExitStack() as work, listening(lambda what, done: None):

            async def sending(message: Message) -> None:
                nonlocal status, sent
                if message["type"] == "http.response.start":
                    # Free the slot before sending, so that a slow download does not block other requests.
                    work.close()
                    status, headers = message["status"], MutableHeaders(scope=message)
                    for name, value in _HEADERS.items():
                        headers.setdefault(name, value)
                sent += len(message.get("body", b""))
                await send(message)

            answer: ASGIApp = self.app
            try:
                found = None if scope["path"] in self.public else await self.keys.identify(Request(scope))
                if isinstance(found, User):
                    user = found
                    quota = self.quotas.setdefault(user.name, Quota(self.per_minute))
                    quota.admit()
                    quota.open += 1
                    whole.callback(lambda: _finish(quota, sent))
                    receive = _counting(receive, quota, whole)
                    await quota.slots.acquire()
                    work.callback(quota.slots.release)
                    whole.enter_context(reading_as(Reader(is_owner=user.is_owner)))
                    scope["state"].update(user=user, quota=quota)
                elif found:
                    answer = found
            except ApiError as error:
                answer = error_reply(error)
            try:
                await answer(scope, receive, sending)
            finally:
                path = _LIKE_A_KEY.sub("[hidden]", scope["raw_path"].decode("ascii", "replace"))[:300]
                elapsed = 1000 * (time.monotonic() - started)
                name = user.name if user else "-"
                log.info("%s %s %s %d %d B %.0f ms", name, method, path, status, sent, elapsed)


def _counting(receive: Receive, quota: Quota, request: ExitStack) -> Receive:
    """Adds the size of the request's body to the user's quota, until the request ends."""
    size = 0

    async def counted() -> Message:
        nonlocal size
        message = await receive()
        size += (more := len(message.get("body", b"")))
        quota.uploaded += more
        return message

    @request.callback
    def forget() -> None:
        quota.uploaded -= size

    return counted


def _finish(quota: Quota, sent: int) -> None:
    quota.open -= 1
    quota.bytes += sent
