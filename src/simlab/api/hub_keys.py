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

from simlab.api.keys import HOW_TO_SEND, Keys, User, key_in
from simlab.api.refusal import Refusal

# How long a revoked key, or a user who left a group, may still be let in.
_TRUSTED_SECONDS = 2.0
# What JupyterHub adds to every token, so that it can say whose it is.
_IDENTITY = ("read:users:name!user=", "read:users:groups!user=")
_SIGN_IN_SECONDS = 1800


@dataclass(frozen=True)
class HubTerms:
    # The service's address and the hub's, as browsers see them.
    url: str
    hub_url: str
    hub_socket: str
    service: str
    token: str
    key_days: int


class HubKeys(Keys):
    def __init__(self, terms: HubTerms) -> None:
        self.source = f"Make one at {terms.hub_url}/hub/token."
        self._terms = terms
        self._client_id, self._callback = f"service-{terms.service}", f"{terms.url}oauth_callback"
        self._hub = httpx.AsyncClient(
            transport=httpx.AsyncHTTPTransport(uds=terms.hub_socket, retries=1),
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
            raise Refusal(401, f"That key is wrong, revoked or expired. {self.source}")
        if (token := request.cookies.get(self._cookie("token"))) and (
            user := await self._owner(token, is_key=False)
        ):
            return user
        if "text/html" in request.headers.get("accept", "") or "sec-fetch-dest" in request.headers:
            return self._begin_sign_in(request)
        raise Refusal(401, f"This request needs a key. {HOW_TO_SEND} {self.source}")

    async def _ask(self, method: str, path: str, token: str, **options: Any) -> dict[str, Any] | None:
        """None if the hub says no."""
        try:
            reply = await self._hub.request(
                method, path, headers={"Authorization": f"token {token}"}, **options
            )
            if reply.status_code < 500:
                return reply.json() if reply.is_success else None
        except httpx.TransportError:
            pass
        raise Refusal(503, "The hub, which checks keys, does not answer just now.", {"Retry-After": "5"})

    async def _owner(self, token: str, is_key: bool) -> User | None:
        now = time.monotonic()
        self._known = {known: entry for known, entry in self._known.items() if entry[0] > now}
        if entry := self._known.get((token, is_key)):
            return entry[1]
        model = await self._ask("GET", "user", token) if re.fullmatch(r"[!-~]{8,200}", token) else None
        if model is None:
            return None
        scopes = {scope for scope in model["scopes"] if not scope.startswith(_IDENTITY)}
        if model["kind"] != "user" or scopes != {f"access:services!service={self._terms.service}"}:
            # Keys end up in scripts and addresses, where a token that opens a server must not.
            raise Refusal(403, f"That token is not a key for the web API alone. {self.source}")
        if is_key and not await self._expires_in_time(model):
            raise Refusal(403, f"A key must expire within {self._terms.key_days} days. {self.source}")
        user = User(model["name"], frozenset(model["groups"]))
        self._known[token, is_key] = now + _TRUSTED_SECONDS, user
        return user

    async def _expires_in_time(self, model: dict[str, Any]) -> bool:
        path = f"users/{quote(model['name'], safe='')}/tokens/{model['token_id']}"
        token = await self._ask("GET", path, self._terms.token)
        if not (token and token["expires_at"]):
            return False
        life = datetime.fromisoformat(token["expires_at"]) - datetime.fromisoformat(token["created"])
        return life <= timedelta(days=self._terms.key_days, minutes=1)

    def _cookie(self, name: str) -> str:
        return f"{'__Host-' if self._own_secure_host else ''}simlab-api-{name}"

    @property
    def _own_secure_host(self) -> bool:
        """Then the prefix keeps users' servers, on the subdomains beside it, from planting its cookies."""
        return self._terms.url.startswith("https:") and not self._terms.url.startswith(
            f"{self._terms.hub_url}/"
        )

    def _set(self, response: Response, name: str, value: str, seconds: int | None) -> None:
        path = "/" if self._own_secure_host else urlsplit(self._terms.url).path
        secure = self._terms.url.startswith("https:")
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
        response = RedirectResponse(f"{self._terms.hub_url}/hub/api/oauth2/authorize?{urlencode(query)}", 302)
        wanted = request.scope["raw_path"].decode("latin-1").removeprefix(urlsplit(self._terms.url).path)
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
                "client_secret": self._terms.token,
                "grant_type": "authorization_code",
                "code": request.query_params.get("code", ""),
                "code_verifier": verifier,
                "redirect_uri": self._callback,
            }
            granted = await self._ask("POST", "oauth2/token", self._terms.token, data=form)
        if not granted:
            raise Refusal(
                400, f"This sign-in is too old, or began in another tab. Open {self._terms.url} again."
            )
        response = RedirectResponse(self._terms.url + unquote(wanted), 302)
        self._set(response, "sign-in", "", 0)
        self._set(response, "token", granted["access_token"], None)
        return response


def _challenge(verifier: str) -> str:
    return urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
