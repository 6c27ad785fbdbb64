"""The reply to one operation: progress while it runs, then the answer. It stops when the client hangs up."""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from typing import TypeVar

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from simlab.api.errors import ApiError, log
from simlab.api.remote.answers import Payload, Question
from simlab.errors import ArgumentError, DataError, SimlabError
from simlab.formats.remote import frames
from simlab.formats.remote.values import error_parts
from simlab.runtime.group_folders import Reader, reading_as
from simlab.runtime.limits import give_back_memory
from simlab.runtime.progress import listening
from simlab.runtime.warning import collected_warnings

T = TypeVar("T")

# In seconds: between two reports of progress, which also keep proxies from closing a silent connection.
_TICK = 0.5
_ENOUGH_TO_SEND = 2**20
# Separate from the threads of the other routes, which long operations must not use up.
_threads = ThreadPoolExecutor(64, "simlab-remote")


class _Cancelled(BaseException):
    """Nobody waits for the answer any more."""


def _frames(payload: Payload, have: tuple[int, str]) -> Iterator[bytes]:
    """Skips the first bytes if the client already has them, from a lost connection or from its cache."""
    skipped = have[0] if 0 < have[0] <= payload.size else 0
    digest, left, blocks, rest = hashlib.sha256(), skipped, payload.blocks(), memoryview(b"")
    while left:
        block = next(blocks)
        digest.update(block[:left])
        rest, left = block[left:], max(left - len(block), 0)
        yield b""
    if skipped and digest.hexdigest() != have[1]:
        yield from _frames(payload, (0, ""))
        return
    yield frames.note(frames.START, skipped, payload.size)
    for source in ([rest], blocks):
        for block in source:
            digest.update(block)
            yield frames.data_frames(block, payload.deflate)
    yield frames.note(frames.END, digest.hexdigest())


def _some(source: Iterator[bytes]) -> bytes | None:
    """The next frames, or None after the last. Many small ones are sent together."""
    parts, size, until = [], 0, time.monotonic() + _TICK
    with collected_warnings() as warnings:
        for part in source:
            parts.append(part)
            if (size := size + len(part)) >= _ENOUGH_TO_SEND or time.monotonic() > until:
                break
    return b"".join([*(frames.note(frames.WARNING, each) for each in warnings), *parts]) if parts else None


class Stream(Response):
    media_type = frames.MEDIA_TYPE

    def __init__(self, request: Request, question: Question, heavy: bool) -> None:
        super().__init__()
        self._request, self._question, self._heavy = request, question, heavy
        self._stopped = False
        self._doing, self._checked_at = ("Waiting for a turn", 0.0), time.monotonic()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(body: bytes, more: bool = True) -> None:
            await send({"type": "http.response.body", "body": body, "more_body": more})

        async def watch() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            self._stopped = True

        # X-Accel-Buffering: nginx would hold the progress back.
        headers = [(b"content-type", frames.MEDIA_TYPE.encode()), (b"x-accel-buffering", b"no")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        watching, last = asyncio.ensure_future(watch()), b""
        try:
            await self._answer(write)
        except _Cancelled:
            pass
        except Exception as error:
            last = frames.note(frames.ERROR, *self._described(error))
        finally:
            self._stopped = True
            watching.cancel()
        await write(last, False)

    def _described(self, error: Exception) -> tuple[str, str]:
        if isinstance(error, DataError):
            log.warning("%s", error)
        if not isinstance(error, SimlabError):
            log.error("An operation failed", exc_info=error)
            error = ArgumentError(
                f"The operation failed on the server with a {type(error).__name__}. Check the arguments. If they "
                "are right, ask the server's operator, who has the details in the log."
            )
        name, message = error_parts(error)
        return name, self._request.app.state.runs.without_paths(message)

    async def _answer(self, write: Callable[[bytes], Awaitable[None]]) -> None:
        quota = self._request.state.quota
        # A user's heavy work queues behind their own first, so that one user never holds more than one slot.
        is_heavy = self._heavy and not self._question.kept()
        slots = [quota.heavy_slot, self._request.app.state.heavy_slots] if is_heavy else [quota.slots]
        payload = await self._in_thread(self._question.payload, slots, write)
        if is_heavy:
            give_back_memory()
        source = _frames(payload, self._question.have)
        while (body := await self._in_thread(lambda: _some(source), [quota.slots], write)) is not None:
            await write(body or frames.note(frames.PROGRESS, "Comparing", 0))

    def _listen(self, what: str, done: float) -> None:
        if self._stopped:
            raise _Cancelled
        self._doing = what, done

    async def _in_thread(
        self,
        function: Callable[[], T],
        slots: Sequence[asyncio.Semaphore],
        write: Callable[[bytes], Awaitable[None]],
    ) -> T:
        """The slots are held until the thread ends, even if the request ends first: the thread still uses memory."""
        user, started = self._request.state.user, False

        def work() -> T:
            with listening(self._listen), reading_as(Reader(user.groups, user.is_owner)):
                self._listen("Working", 0)
                return function()

        async def in_turn() -> T:
            nonlocal started
            async with AsyncExitStack() as held:
                for slot in slots:
                    await held.enter_async_context(slot)
                started = True
                return await asyncio.get_running_loop().run_in_executor(_threads, work)

        task = asyncio.ensure_future(in_turn())
        try:
            while True:
                await asyncio.wait([task], timeout=_TICK)
                await self._check_still_wanted()
                if task.done():
                    return task.result()
                await write(frames.note(frames.PROGRESS, *self._doing))
        finally:
            if not started:
                task.cancel()
            task.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def _check_still_wanted(self) -> None:
        """A key that is revoked, or a member who is removed, gets no more of an answer that has begun."""
        if self._stopped:
            raise _Cancelled
        if time.monotonic() - self._checked_at < _TICK:
            return
        self._checked_at = time.monotonic()
        try:
            now = await self._request.app.state.keys.identify(self._request)
        except ApiError as error:
            if error.status == 503:
                return  # The hub is restarting, and it has already accepted this request.
            raise
        if not self._request.state.user.groups <= getattr(now, "groups", frozenset()):
            raise SimlabError("You have left a group while this was running. Repeat the request.")
