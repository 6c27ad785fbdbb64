"""Sphinx's settings for the manual. The pages are plain Markdown, so what only Sphinx understands is added here."""

import re
from importlib.resources import files

from docutils import nodes
from sphinx.domains import ObjType

from simlab.version import __version__

project = "simlab"
release = __version__
extensions = ["myst_parser"]
myst_heading_anchors = 4
# Typographic quotes and dashes would spoil an option or a string that somebody copies.
smartquotes = False
highlight_language = "text"

html_theme = "furo"
html_title = f"simlab {release} manual"
html_favicon = str(files("simlab") / "hub/pages/static/mark.svg")
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_use_index = False
html_theme_options = {
    "top_of_page_buttons": [],
    **{
        f"{mode}_css_variables": {f"color-brand-{use}": color for use in ("primary", "content", "visited")}
        for mode, color in {"light": "#4340c9", "dark": "#a9a7ff"}.items()
    },
}


def add_navigation(app, page, source):
    """Each section of index.md becomes a group in the sidebar, with the pages that start its table's rows."""
    if page == "index":
        for title, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
            if rows := re.findall(r"^\| \[(.*?)\]\(([\w-]+)\.md\)", text, re.MULTILINE):
                entries = "".join(f"{label} <{name}>\n" for label, name in rows)
                source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}```\n"


def index_names(app, tree):
    """Lets the search lead to one entry of the reference, or to one field's row, and not only to the page."""
    domain = app.env.domains.standard_domain
    if app.env.docname == "reference":
        for section in tree.findall(nodes.section):
            if isinstance(section[0][0], nodes.literal):
                domain.note_object("entry", section[0].astext(), section["ids"][0])
    if app.env.docname == "fields":
        for row in tree.findall(nodes.row):
            name = row[0].next_node(nodes.literal)
            if name and ("field", name.astext()) not in domain.objects:
                row["ids"].append(f"field-{name.astext()}")
                domain.note_object("field", name.astext(), row["ids"][0])


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", index_names)
    # Hundreds of fields have "mass" in their names. Priority 2 puts them after the pages that explain it.
    types = {"entry": ObjType("entry", searchprio=1), "field": ObjType("field", searchprio=2)}
    app.registry.domain_object_types.setdefault("std", {}).update(types)
