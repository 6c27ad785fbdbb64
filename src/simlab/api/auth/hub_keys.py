"""On a hub: a key is a JupyterHub token for this service alone, and a browser signs in by the hub's OAuth."""

import hashlib
import hmac
import re
import secrets
import time
from base64 import urlsafe_b64encode
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote, unquote, urlencode, urlsplit

import httpx
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from simlab.api.auth.keys import HOW_TO_SEND, Keys, User, key_in
from simlab.api.errors import ApiError

# How long a revoked key, or a user who left a group, may still be accepted.
_TRUSTED_SECONDS = 2.0
# The scopes that JupyterHub adds to every token to identify its owner.
_IDENTITY = ("read:users:name!user=", "read:users:groups!user=")
_SIGN_IN_SECONDS = 1800


@dataclass(frozen=True)
class HubConfig:
    # The service's address and the hub's, as browsers see them.
    url: str
    hub_url: str
    hub_socket: str
    service: str
    token: str
    key_days: int


class HubKeys(Keys):
    def __init__(self, config: HubConfig) -> None:
        self.source = f"Make one at {config.hub_url}/hub/token."
        self._config = config
        self._client_id, self._callback = f"service-{config.service}", f"{config.url}oauth_callback"
        self._hub = httpx.AsyncClient(
            transport=httpx.AsyncHTTPTransport(uds=config.hub_socket, retries=1),
            base_url="http://hub/hub/api/",
            timeout=60,
            trust_env=False,
        )
        self._known: dict[tuple[str, bool], tuple[float, User]] = {}

    async def identify(self, request: Request) -> User | Response:
        if request.url.path == urlsplit(self._callback).path:
            return await self._finish_sign_in(request)
        if key := key_in(request):
            if user := await self._owner(key, is_key=True):
                return user
            raise ApiError(401, f"That key is wrong, revoked or expired. {self.source}")
        if (token := request.cookies.get(self._cookie("token"))) and (
            user := await self._owner(token, is_key=False)
        ):
            return user
        if "text/html" in request.headers.get("accept", "") or "sec-fetch-dest" in request.headers:
            return self._begin_sign_in(request)
        raise ApiError(401, f"This request needs a key. {HOW_TO_SEND} {self.source}")

    async def _ask(self, method: str, path: str, token: str, **options: Any) -> dict[str, Any] | None:
        """The hub's JSON reply, or None if the hub refuses the request."""
        try:
            reply = await self._hub.request(
                method, path, headers={"Authorization": f"token {token}"}, **options
            )
            if reply.status_code < 500:
                return reply.json() if reply.is_success else None
        except httpx.TransportError:
            pass
        raise ApiError(
            503, "The hub, which checks keys, is not responding. Try again soon.", {"Retry-After": "5"}
        )

    async def _owner(self, token: str, is_key: bool) -> User | None:
        now = time.monotonic()
        self._known = {known: entry for known, entry in self._known.items() if entry[0] > now}
        if entry := self._known.get((token, is_key)):
            return entry[1]
        model = await self._ask("GET", "user", token) if re.fullmatch(r"[!-~]{8,200}", token) else None
        if model is None:
            return None
        scopes = {scope for scope in model["scopes"] if not scope.startswith(_IDENTITY)}
        if model["kind"] != "user" or scopes != {f"access:services!service={self._config.service}"}:
            # Keys are written in scripts and URLs, so a token that can also open a server is refused.
            raise ApiError(403, f"That token is not a key for the web API alone. {self.source}")
        if is_key and not await self._expires_in_time(model):
            raise ApiError(403, f"A key must expire within {self._config.key_days} days. {self.source}")
        user = User(model["name"], frozenset(model["groups"]))
        self._known[token, is_key] = now + _TRUSTED_SECONDS, user
        return user

    async def _expires_in_time(self, model: dict[str, Any]) -> bool:
        path = f"users/{quote(model['name'], safe='')}/tokens/{model['token_id']}"
        token = await self._ask("GET", path, self._config.token)
        if not (token and token["expires_at"]):
            return False
        life = datetime.fromisoformat(token["expires_at"]) - datetime.fromisoformat(token["created"])
        return life <= timedelta(days=self._config.key_days, minutes=1)

    def _cookie(self, name: str) -> str:
        return f"{'__Host-' if self._own_secure_host else ''}simlab-api-{name}"

    @property
    def _own_secure_host(self) -> bool:
        """If so, the __Host- prefix stops users' servers on other subdomains from setting our cookies."""
        return self._config.url.startswith("https:") and not self._config.url.startswith(
            f"{self._config.hub_url}/"
        )

    def _set(self, response: Response, name: str, value: str, seconds: int | None) -> None:
        path = "/" if self._own_secure_host else urlsplit(self._config.url).path
        secure = self._config.url.startswith("https:")
        response.set_cookie(self._cookie(name), value, seconds, path=path, secure=secure, httponly=True)

    def _begin_sign_in(self, request: Request) -> Response:
        verifier = secrets.token_urlsafe(48)
        query = {
            "client_id": self._client_id,
            "redirect_uri": self._callback,
            "response_type": "code",
            "state": _challenge(verifier),
            "code_challenge": _challenge(verifier),
            "code_challenge_method": "S256",
        }
        response = RedirectResponse(
            f"{self._config.hub_url}/hub/api/oauth2/authorize?{urlencode(query)}", 302
        )
        wanted = request.scope["raw_path"].decode("latin-1").removeprefix(urlsplit(self._config.url).path)
        wanted += f"?{request.url.query}" if request.url.query else ""
        self._set(response, "sign-in", f"{verifier}.{quote(wanted, safe='')}", _SIGN_IN_SECONDS)
        return response

    async def _finish_sign_in(self, request: Request) -> Response:
        verifier, _, wanted = request.cookies.get(self._cookie("sign-in"), "").partition(".")
        granted = None
        if verifier and hmac.compare_digest(
            _challenge(verifier).encode(), request.query_params.get("state", "").encode()
        ):
            form = {
                "client_id": self._client_id,
                "client_secret": self._config.token,
                "grant_type": "authorization_code",
                "code": request.query_params.get("code", ""),
                "code_verifier": verifier,
                "redirect_uri": self._callback,
            }
            granted = await self._ask("POST", "oauth2/token", self._config.token, data=form)
        if not granted:
            raise ApiError(
                400, f"This sign-in is too old, or began in another tab. Open {self._config.url} again."
            )
        response = RedirectResponse(self._config.url + unquote(wanted), 302)
        self._set(response, "sign-in", "", 0)
        self._set(response, "token", granted["access_token"], None)
        return response


def _challenge(verifier: str) -> str:
    return urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
