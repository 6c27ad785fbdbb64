"""The OpenAPI description, and a page made from it that loads nothing and runs no script."""

from html import escape
from itertools import groupby
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse

from simlab.api.auth.keys import HEADER, PARAMETER
from simlab.api.params.path_params import root_url
from simlab.api.replies.text import page_top

_STYLE = """
details { border: 1px solid #8886; border-radius: 6px; margin: .4rem 0; padding: .4rem .8rem }
summary { cursor: pointer; overflow-wrap: anywhere }
summary span { opacity: .75; margin-left: .8rem }
td, th { text-align: left; vertical-align: top; padding: .15rem 1rem .15rem 0 }
"""
_ERRORS = {
    "400": "The request is invalid.",
    "401": "The key is missing, wrong, revoked or expired.",
    "403": "The key is not for this API, or the run's raw files are not offered.",
    "404": "The run, object or file does not exist, or you may not read it.",
    "409": "A file of the run is missing or damaged.",
    "413": "The answer would need more memory than the server has.",
    "416": "The Range starts past the end.",
    "426": "The client and the server use different versions of the protocol of simlab.open.",
    "429": "Too many requests. Retry-After gives the seconds to wait.",
}
_SCHEMES = {
    "header": {"type": "apiKey", "in": "header", "name": HEADER},
    "parameter": {"type": "apiKey", "in": "query", "name": PARAMETER},
}


def returning(*media_types: str) -> dict[str, Any]:
    """Arguments for a route's decorator that give the media types of its reply."""
    return {"response_class": Response, "responses": {200: {"content": {name: {} for name in media_types}}}}


def taking(**descriptions: str) -> dict[str, Any]:
    """Arguments for a route's decorator that describe the parameters that it parses itself."""
    described = [
        {"name": name, "in": "query", "description": text, "schema": {"type": "string"}}
        for name, text in descriptions.items()
    ]
    return {"openapi_extra": {"parameters": described}}


FILE = returning("application/octet-stream")
PNG = returning("image/png")


def add_reference(app: FastAPI, prefix: str) -> set[str]:
    """Adds the reference's routes and returns their paths. They need no key, because they show no run."""

    def described(request: Request) -> Response:
        return JSONResponse(_schema(app))

    def page(request: Request) -> Response:
        return HTMLResponse(_page(_schema(app), root_url(request), prefix))

    def to_page(request: Request) -> Response:
        return RedirectResponse(f"{prefix}docs/")

    routes = {
        f"{prefix}openapi.json": described,
        f"{prefix}docs/": page,
        f"{prefix}docs": to_page,
        "/": to_page,
    }
    for path, route in routes.items():
        app.add_route(path, route, include_in_schema=False)
    return set(routes)


def _schema(app: FastAPI) -> dict[str, Any]:
    schema = app.openapi()
    errors = {status: {"description": text} for status, text in _ERRORS.items()}
    paths = {
        path: {
            method: {**one, "responses": {"200": one["responses"]["200"], **errors}}
            for method, one in item.items()
        }
        for path, item in schema["paths"].items()
    }
    security: list[dict[str, list[str]]] = [{name: []} for name in _SCHEMES]
    return {**schema, "paths": paths, "components": {"securitySchemes": _SCHEMES}, "security": security}


def _page(schema: dict[str, Any], root: str, prefix: str) -> str:
    info = schema["info"]
    parts = [
        page_top(info["title"], root, _STYLE),
        f"<h1>{escape(info['title'])}</h1><p>{escape(info['description'])}</p>",
        f'<pre>curl -H "{HEADER}: $SIMLAB_API_KEY" {escape(root)}</pre>',
        f"<p>Addresses follow <code>{escape(root[:-1])}</code>. A browser, or <code>?format=api</code>, gets JSON "
        f'as a page with links. For programs, this page is <a href="{escape(root)}openapi.json">openapi.json</a>.</p>',
    ]
    operations = [
        (path.removeprefix(prefix), one) for path, item in schema["paths"].items() for one in item.values()
    ]
    for tag, members in groupby(operations, lambda operation: operation[1]["tags"][0]):
        parts += [f"<h2>{escape(tag)}</h2>", *(_operation(*member) for member in members)]
    rows = "".join(f"<tr><th>{status}</th><td>{escape(text)}</td></tr>" for status, text in _ERRORS.items())
    errors = (
        f'<h2>Errors</h2><p>The reply is <code>{{"detail": "why"}}</code>.</p><table>{rows}</table></html>'
    )
    return "".join([*parts, errors])


def _operation(path: str, operation: dict[str, Any]) -> str:
    rows = "".join(
        f"<tr><td><code>{escape(parameter['name'])}</code></td><td>{escape(_meaning(parameter))}</td></tr>"
        for parameter in operation.get("parameters", ())
    )
    return (
        f"<details><summary><code>{escape('/' + path)}</code><span>{escape(operation['summary'])}</span></summary>"
        f"<p>{escape(operation.get('description', ''))}</p><table>{rows}</table></details>"
    )


def _meaning(parameter: dict[str, Any]) -> str:
    schema = parameter["schema"]
    choices = [choice for option in schema.get("anyOf", [schema]) for choice in option.get("enum", ())]
    words = [
        parameter.get("description", ""),
        f"One of {', '.join(choices)}." if choices else "",
        f"Default: {schema['default']}." if schema.get("default") not in (None, "") else "",
    ]
    return " ".join(filter(None, words))
