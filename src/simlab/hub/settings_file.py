"""Finding and reading simlab.toml, and saying what is wrong with it."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from simlab.hub.errors import SettingsError
from simlab.hub.settings import Settings

_MOST_BYTES = 4 * 2**20
_MOST_MISTAKES = 20
# The first that fits the line is given.
_HINTS = (
    (r"^[^#\"']*[\u2018\u2019\u201c\u201d\u201e]|\u201d\s*$", 'Text needs "straight quotes"'),
    (r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*(#|$)", "Write true or false, in lower case"),
    (r'=\s*"[^"]*\\', "Text with a backslash needs 'single quotes'"),
    (r"^\s*[\w.-]+\s*:", "Write key = value, with no colon"),
    (r"=\s*(#|$)", "Give the key a value, or remove the line"),
    (r"^[^\"']*=\s*[^\s\"'\[{][^\"']*$", 'Put text and sizes in "quotes"'),
    (r"=\s*\[(.*,)?\s*[^\W\d][\w.-]*\s*[,\]]", 'Put each name in a list in quotes, as in ["a", "b"]'),
    (r'^[^"]*"[^"]*$', "A quotation mark is missing"),
)


def settings_path() -> Path:
    """$SIMLAB_CONFIG, or else simlab.toml in the current folder, which need not exist."""
    return Path(os.environ.get("SIMLAB_CONFIG") or "simlab.toml").absolute()


def load_settings(path: Path | None = None, flags: Mapping[str, Any] | None = None) -> Settings:
    """The file's settings, overridden by `simlab up`'s flags: those given, or else the running hub's."""
    required = path is not None or bool(os.environ.get("SIMLAB_CONFIG"))
    path = (path or settings_path()).absolute()
    table = _read(path) if required or path.exists() else {}
    settings = _validate(table, path)
    if flags is None and settings.paths.flags.exists() and settings.paths.hub_pid() is not None:
        flags = json.loads(settings.paths.flags.read_text())
    if flags and flags.get("data"):
        table["data"] = flags["data"]
    if flags and flags.get("port"):
        table.setdefault("hub", {})["port"] = flags["port"]
    return _validate(table, path)


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        if len(raw) > _MOST_BYTES:
            raise SettingsError(
                f"{path} is larger than 4 MB, so it cannot be a settings file: check the name"
            )
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text)
    except OSError as error:
        raise SettingsError(f"cannot read the settings in {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text: save it again in that encoding") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"{path} is not valid TOML: {_short(str(error))}{_hint(text, str(error))}"
        ) from None
    except (RecursionError, ValueError):
        raise SettingsError(f"{path} has a number that is too long, or lists nested too deeply") from None


def _hint(text: str, error: str) -> str:
    """For the line that the error names. That line is not repeated, because it may hold a secret."""
    number, lines = re.search(r"at line (\d+)", error), text.split("\n")
    line = lines[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    if re.match("Cannot (overwrite|declare)", error):
        return ". Each key and each [table] may appear only once"
    return next((f". {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:500])), "")


def _short(text: str) -> str:
    return text if len(text) <= 240 else f"{text[:120]} ... {text[-115:]}"


def _validate(table: dict[str, Any], path: Path) -> Settings:
    try:
        return Settings.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        lines = "".join(f"\n  {_explain(mistake)}" for mistake in error.errors()[:_MOST_MISTAKES])
        if error.error_count() > _MOST_MISTAKES:
            lines += f"\n  and {error.error_count() - _MOST_MISTAKES} more"
        raise SettingsError(f"{path} has errors:{lines}") from None


def _explain(mistake: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in mistake["loc"] if isinstance(part, str) and part != "[key]")
    key = _short(key)
    if mistake["type"] == "extra_forbidden":
        return f"{key}: no such key. {_suggest(mistake['loc'])}"
    if mistake["type"] == "missing":
        return f"{key}: this key is required: add it"
    message = mistake["msg"].removeprefix("Value error, ")
    if mistake["type"] == "list_type":
        message = 'write a list in square brackets, even for one value, as in ["a"]'
    message = re.sub(r"\S{240,}", lambda word: _short(word[0]), message)[:1000]
    found = "" if isinstance(mistake["input"], dict) else f" (found {_short(repr(mistake['input']))})"
    return f"{key}: {message}{found}" if key else message


def known_keys(model: type[BaseModel] = Settings, prefix: str = "") -> list[str]:
    """Every key, dotted. NAME stands where the operator chooses the name of a table."""
    keys = []
    for name, field in model.model_fields.items():
        types = (field.annotation, *get_args(field.annotation))
        inner = [each for each in types if isinstance(each, type) and issubclass(each, BaseModel)]
        named = "NAME." if getattr(field.annotation, "__origin__", None) is dict else ""
        keys += known_keys(inner[0], f"{prefix}{name}.{named}") if inner else [prefix + name]
    return keys


def _suggest(location: tuple[str, ...]) -> str:
    keys = known_keys()
    misplaced = [key for key in keys if key.rsplit(".", 1)[-1] == location[-1]]
    if misplaced:
        table = misplaced[0].rpartition(".")[0]
        return f"It belongs under [{table}]" if table else "It belongs at the top, above the first [table]"
    depth = len(location) - 1
    parts = [key.split(".") for key in keys]
    siblings = sorted({p[depth] for p in parts if len(p) > depth and (not depth or p[0] == location[0])})
    close = difflib.get_close_matches(location[-1][:80], siblings, n=1)
    return f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(siblings)}"
