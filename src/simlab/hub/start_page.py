"""The form on which a user chooses a size and an image."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import jinja2
from jupyterhub.spawner import SpawnException

from simlab.hub.images import Images
from simlab.hub.settings import Settings, Size, format_bytes

LAST = "last"
TEMPLATES = Path(__file__).with_name("templates")
_forms = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)
_forms.filters["bytes"] = format_bytes


def render(
    settings: Settings,
    images: Images,
    groups: Collection[str],
    options: Mapping[str, Any],
    notice: str | None,
) -> str:
    sizes = _sizes_for(settings, groups)
    chosen = {"size": _default("size", sizes, options), "image": _default("image", images.offered, options)}
    return _forms.get_template("start_form.html").render(
        sizes=sizes, images=images.offered, chosen=chosen, notice=notice
    )


def options_from_form(form: Mapping[str, list[str]]) -> dict[str, Any]:
    return {key: form[key][0] for key in ("size", "image") if key in form} | {"reset": "reset" in form}


def choice(
    settings: Settings, images: Images, groups: Collection[str], options: Mapping[str, Any]
) -> tuple[str, str]:
    """Options also come straight from the REST API, so the form's limits are checked again here."""
    return _pick("size", _sizes_for(settings, groups), options), _pick("image", images.offered, options)


def _sizes_for(settings: Settings, groups: Collection[str]) -> dict[str, Size]:
    """Those open to everyone come first, so that the default is one of them."""
    sizes = sorted(settings.sizes.items(), key=lambda item: item[1].groups is not None)
    return {name: size for name, size in sizes if size.groups is None or set(size.groups) & set(groups)}


def _default(kind: str, offered: Collection[str], options: Mapping[str, Any]) -> str:
    """The last choice, while it is still on offer."""
    last = options[LAST].get(kind) if isinstance(options.get(LAST), dict) else None
    return next((name for name in offered if name == last), next(iter(offered)))


def _pick(kind: str, offered: Collection[str], options: Mapping[str, Any]) -> str:
    name = options.get(kind, _default(kind, offered, options))
    if not isinstance(name, str) or name not in offered:
        raise SpawnException(f"That {kind} is not on offer. Choose from: {', '.join(offered)}.", reason=kind)
    return name
