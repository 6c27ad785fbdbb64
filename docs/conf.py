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
pygments_dark_style = "github-dark"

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
    """Lets the search lead to a section, an entry of the reference or a row of a table, and not only to a page."""
    domain, page = app.env.domains.standard_domain, app.env.docname

    def note(kind, name, node):
        if (kind, name) not in domain.objects:
            node["ids"] = node["ids"] or [f"{kind}-{name if kind == 'field' else nodes.make_id(name)}"]
            domain.note_object(kind, name, node["ids"][0])

    for section in tree.findall(nodes.section):
        heading = section[0].astext()
        if page == "reference" and isinstance(section[0][0], nodes.literal):
            note("entry", heading, section)
        # Sphinx finds a short heading by itself.
        elif section.parent is not tree and len(heading.split()) > 2:
            note("section", heading, section)
    for row in (row for body in tree.findall(nodes.tbody) for row in body):
        if page == "glossary":
            note("word", row[0].astext(), row)
        elif page == "fields" and (name := row[0].next_node(nodes.literal)):
            note("field", name.astext(), row)


def mark_short_cells(app, tree):
    """The style sheet keeps these on one line, so that a value stays with its unit."""
    for cell in tree.findall(nodes.entry):
        if len(cell.astext()) <= 10:
            cell["classes"].append("short")


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", index_names)
    app.connect("doctree-read", mark_short_cells)
    # 0 comes first in the results. Hundreds of fields have "mass" in their names, so fields come last.
    priorities = {"word": 0, "entry": 1, "section": 1, "field": 2}
    types = {kind: ObjType(kind, searchprio=priority) for kind, priority in priorities.items()}
    app.registry.domain_object_types.setdefault("std", {}).update(types)
