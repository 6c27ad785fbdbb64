"""Finds the user who sent a request, from its API key."""

import base64
import hmac
from abc import ABC, abstractmethod
from dataclasses import dataclass

from starlette.requests import Request
from starlette.responses import Response

from simlab.api.errors import ApiError

HEADER, PARAMETER = "api-key", "api_key"
HOW_TO_SEND = f"Send it in the header {HEADER}, or as the parameter {PARAMETER}."


@dataclass(frozen=True)
class User:
    name: str
    groups: frozenset[str] = frozenset()
    # Whether it is the user who started the server, and so owns the tables in its home.
    is_owner: bool = False


class Keys(ABC):
    # A sentence for error messages that says where to get a key.
    source: str

    @abstractmethod
    async def identify(self, request: Request) -> User | Response:
        """The user, or a redirect that continues the sign-in. Raises ApiError if there is neither."""


def key_in(request: Request) -> str | None:
    return (request.headers.get(HEADER) or request.query_params.get(PARAMETER) or "").strip() or None


class OneKey(Keys):
    """For a server without a hub. A browser asks for the key as a password, so that no cookie holds it."""

    source = "The key is the value of SIMLAB_API_KEY where the server was started."

    def __init__(self, key: str) -> None:
        self._key = key.encode()

    async def identify(self, request: Request) -> User:
        key = key_in(request) or _password_in(request)
        if key and hmac.compare_digest(key.encode(), self._key):
            return User("local", is_owner=True)
        cause = "That key is wrong." if key else f"This request needs a key. {HOW_TO_SEND}"
        raise ApiError(401, f"{cause} {self.source}", {"WWW-Authenticate": 'Basic realm="simlab"'})


def _password_in(request: Request) -> str | None:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        return base64.b64decode(encoded).decode().partition(":")[2] if scheme.lower() == "basic" else None
    except ValueError:
        return None
