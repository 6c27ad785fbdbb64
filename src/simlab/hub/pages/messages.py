"""Errors as the hub's pages show them."""

from tornado import web


def refusal(status: int, message: str) -> web.HTTPError:
    """An error whose message JupyterHub shows unchanged."""
    error = web.HTTPError(status, "%s", message)
    error.jupyterhub_message = message  # type: ignore[attr-defined]
    return error


def sentence(error: Exception | str) -> str:
    """Errors begin in lower case and have no full stop, for the command line."""
    text = str(error).removesuffix(".")
    return f"{text[:1].upper()}{text[1:]}."
