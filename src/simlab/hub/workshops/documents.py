"""Pages that are saved or printed, and so must work without the hub's styles and scripts."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

from simlab.hub.workshops.dates import date_text

_templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True)
_templates.globals["date_text"] = date_text


def render_document(name: str, **values: Any) -> str:
    return _templates.get_template(name).render(values)
