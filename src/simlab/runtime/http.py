"""An HTTP client that retries after temporary errors, and sends the API key to one server only."""

import ipaddress
import json
import math
import os
import random
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import httpx

from simlab.errors import ArgumentError, SimlabError
from simlab.version import __version__

T = TypeVar("T")

_TRIES = 9
_FIRST_PAUSE = 0.25
_LONGEST_WAIT = 24 * 3600.0
_MOST_REDIRECTS = 8
# The statuses that mean an outage: no answer, or a server that is down or busy.
_NO_ANSWER = 0
_OUTAGES = (_NO_ANSWER, 408, 429, 502, 503, 504)
_LARGEST_TEXT = 2**28


class FetchError(SimlabError):
    """An error after which no further request should be made."""


class Unavailable(FetchError):
    """This URL cannot be downloaded, but others may still work."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Missing(Unavailable):
    """The API itself says that there is no such thing."""


class GaveUp(FetchError):
    """This URL failed at every try, and may work later. `outage` is true if the server was down or busy."""

    def __init__(self, message: str, outage: bool) -> None:
        super().__init__(message)
        self.outage = outage

    def __reduce__(self) -> tuple[Any, ...]:
        return GaveUp, (str(self), self.outage)


class TransientError(Exception):
    """An error that may be gone at the next try. `wait` is the server's Retry-After, in seconds."""

    def __init__(self, cause: str, status: int | None = None, wait: float | None = None) -> None:
        super().__init__(cause)
        self.status, self.wait = status, wait


def is_public(host: str) -> bool:
    """Whether this is the Illustris and TNG collaborations' own server."""
    return f".{host}".rstrip(".").endswith((".tng-project.org", ".illustris-project.org"))


def key_in_environment(host: str, given: str | None = None) -> tuple[str, str]:
    """The environment variable for this host's key, and the key: `given`, or else the variable's. "" if invalid.

    There are two variables, so that a hub's key is never sent to the public server, nor the reverse.
    """
    variable = "TNG_API_KEY" if is_public(host) else "SIMLAB_API_KEY"
    key = os.environ.get(variable, "") if given is None else given
    key = key.strip() if isinstance(key, str) else ""
    return variable, key if key.isascii() and key.isprintable() else ""


def _retry_after(reply: httpx.Response) -> float | None:
    """The header holds seconds or a date. A date is compared with the server's clock, since ours may be wrong."""

    def moment(name: str) -> float | None:
        try:
            date = parsedate_to_datetime(reply.headers.get(name, ""))
        except ValueError:
            return None
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()

    if (text := reply.headers.get("retry-after", "")).isdecimal():
        return min(float(text), _LONGEST_WAIT)
    if (until := moment("retry-after")) is None:
        return None
    return min(max(until - (moment("date") or time.time()), 0), _LONGEST_WAIT)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def _plain_url(text: str) -> httpx.URL | None:
    """None if the text is not a URL, or if it has a query or a password, which could contain a key."""
    try:
        url = httpx.URL(text.strip())
    except httpx.InvalidURL:
        return None
    return url if url.scheme in ("http", "https") and url.host and not (url.query or url.userinfo) else None


def run_address(text: str) -> httpx.URL:
    """The URL of a run on a server, ending in a slash. Errors never repeat the text, which may hold a key."""
    if (url := _plain_url(text)) is None or not url.path.strip("/") or "api_key" in url.path:
        raise ArgumentError(
            "A run's address is the API's address followed by the run's name and nothing more, such as "
            "https://hub.example.org/services/api/TNG100-1. The key goes in SIMLAB_API_KEY, or in key=."
        )
    if url.scheme == "http" and not (_is_loopback(url.host) or is_public(url.host)):
        raise ArgumentError(
            f"Over http, others on the network can read your key for {url.host}. Use https, or an "
            "SSH tunnel to localhost."
        )
    return url.copy_with(raw_path=url.raw_path.rstrip(b"?/") + b"/", fragment=None)


def checked_address(text: str, allow_http: bool) -> httpx.URL:
    if (url := _plain_url(text)) is None:
        raise ArgumentError(
            "--server must be the API's address and nothing more, such as https://hub.example.org/services/api/"
        )
    if url.scheme == "http" and not (allow_http or _is_loopback(url.host)):
        raise ArgumentError(
            f"over http, others on the network can read your key for {url.host}: use https, or --allow-http"
        )
    return url.copy_with(path=(url.path.rstrip("/") or "/api") + "/")


class Server:
    def __init__(self, address: httpx.URL, key: str) -> None:
        self.address = address
        self.stopping = threading.Event()
        # Called before a long wait, so that the wait does not look like a hang.
        self.on_wait: Callable[[str], None] = lambda _: None
        # The time.monotonic() at which to stop waiting for a server that is down or busy.
        self.patient_until = math.inf
        self._key = key
        # A Retry-After holds for every thread's requests.
        self._not_before = 0.0
        self._client = httpx.Client(
            headers={"User-Agent": f"simlab/{__version__}", "Accept-Encoding": "identity"},
            # A server may need minutes to compute a checksum, or to extract fields from a chunk.
            timeout=httpx.Timeout(30, read=600),
            trust_env=not _is_loopback(address.host),
        )

    @property
    def is_waited_for(self) -> bool:
        return time.monotonic() < self.patient_until

    def close(self) -> None:
        self._client.close()

    def _secured(self, url: httpx.URL) -> httpx.URL:
        """Gives the server's own links our scheme. The public server writes them with http."""
        if (url.scheme, url.host, url.port) == ("http", self.address.host, self.address.port):
            return url.copy_with(scheme=self.address.scheme)
        return url

    def _is_ours(self, url: httpx.URL) -> bool:
        return (url.scheme, url.host, url.port) == (self.address.scheme, self.address.host, self.address.port)

    @contextmanager
    def opened(
        self, address: str, headers: Mapping[str, str] | None = None, body: bytes | None = None
    ) -> Iterator[httpx.Response]:
        """A reply whose body is still to be read. Its status is one of success, or 416. With a `body` it is a POST."""
        url = self.address
        try:
            # Redirects are followed here, because httpx would send the key's header to any host.
            for _ in range(_MOST_REDIRECTS):
                url = self._secured(url.join(address))
                key = {"api-key": self._key} if self._is_ours(url) else {}
                if body is not None and not key:
                    raise FetchError(
                        f"{self.address} redirects to {url.scheme}://{url.netloc.decode()}, which is not sent your "
                        "key. If that is the server you mean, open its address."
                    )
                method = "GET" if body is None else "POST"
                with self._client.stream(
                    method, url, headers={**(headers or {}), **key}, content=body
                ) as reply:
                    if reply.has_redirect_location:
                        address = reply.headers["location"]
                        continue
                    self._check(reply)
                    yield reply
                    return
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise Unavailable(f"{self.address.host} gave a link that cannot be followed") from None
        except httpx.RequestError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise FetchError(
                    f"the certificate of {url.host} is not trusted. If it is your institute's own, name the "
                    "authority's file in SSL_CERT_FILE"
                ) from None
            raise TransientError(f"{url.host}: {str(error) or type(error).__name__}", _NO_ANSWER) from None
        raise Unavailable(f"{url.host} redirects in a loop")

    def _check(self, reply: httpx.Response) -> None:
        status, url = reply.status_code, reply.url
        if reply.is_success or status == 416:
            return
        # Without the query, which on a download host is a secret too.
        said = f"{url.host} answered {status} for {url.path}"
        if status in (408, 429) or status >= 500:
            raise TransientError(said, status, _retry_after(reply))
        try:
            detail = "".join(filter(str.isprintable, str(json.loads(_body(reply))["detail"])))
            said += f": {detail.replace(self._key, '[key]')[:500]}"
        except (ValueError, KeyError, TypeError):
            pass
        if self._is_ours(url):
            if status == 401:
                raise FetchError(said)
            raise (Missing if status == 404 else Unavailable)(said, status)
        said += ". Your key was not sent there: if that is the server you mean, give it as --server"
        if status in (403, 410):
            # Links to a download host expire. The next try starts at the API, which gives a fresh one.
            raise TransientError(said, status)
        raise Unavailable(said)

    def retry(self, attempt: Callable[[], T], progress: Callable[[], int] = int, tries: int = _TRIES) -> T:
        """Retries with exponential backoff. A try that raises `progress` to a new maximum is not a failure."""
        failures, furthest, pause = 0, progress(), 0.0
        while not self._wait(pause):
            try:
                return attempt()
            except TransientError as problem:
                if problem.wait:
                    self._hold_back(problem.wait, str(problem))
                if (reached := progress()) > furthest:
                    failures, furthest, pause = 0, reached, 0
                    continue
                # A rate limit that says when it ends does not count as a failure.
                failures += not (problem.status == 429 and problem.wait and self.is_waited_for)
                if failures == tries:
                    outage = problem.status in _OUTAGES
                    raise GaveUp(f"gave up after {tries} tries ({problem})", outage) from None
                pause = _FIRST_PAUSE * 2 ** (failures - 1) * random.uniform(0.5, 1)
        raise FetchError("stopped")

    def _hold_back(self, seconds: float, cause: str) -> None:
        until = time.monotonic() + seconds
        if until - max(self._not_before, time.monotonic()) > 10:
            self.on_wait(f"{cause}. Waiting {seconds:,.0f} s, as it asks.")
        self._not_before = max(self._not_before, until)

    def _wait(self, pause: float) -> bool:
        """Sleeps, and returns whether the work was stopped meanwhile."""
        if (seconds := max(pause, self._not_before - time.monotonic())) > 0:
            self.stopping.wait(seconds)
        return self.stopping.is_set()

    def text(self, address: str, tries: int = _TRIES) -> str:
        def attempt() -> str:
            with self.opened(address) as reply:
                return _body(reply).decode(errors="replace")

        return self.retry(attempt, tries=tries)

    def json(self, address: str, tries: int = _TRIES) -> Any:
        try:
            return json.loads(self.text(address, tries))
        except ValueError:
            raise FetchError(
                f"{self.address} does not answer as this API does. On a hub the address ends in /services/api/"
            ) from None

    def size_of(self, address: str) -> int | None:
        """The Content-Length, or None if the server does not give it or does not answer."""

        def attempt() -> int | None:
            with self.opened(address) as reply:
                length = reply.headers.get("content-length", "")
                return int(length) if length.isdecimal() else None

        try:
            return self.retry(attempt, tries=3)
        except GaveUp:
            return None


def _body(reply: httpx.Response) -> bytes:
    body = bytearray()
    for block in reply.iter_bytes():
        body += block
        if len(body) > _LARGEST_TEXT:
            raise FetchError(f"{reply.url.host} sent a file where a list was expected")
    return bytes(body)
