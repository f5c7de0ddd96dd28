"""A Sphinx extension that lists the text of every section in `sections.json`, for search.js."""

import json
import re
from html.entities import html5

from docutils import nodes
from sphinx.application import Sphinx


def setup(app: Sphinx) -> None:
    app.connect("build-finished", write_index)


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error:
        return
    sections = [
        {
            "page": f"{name}.html",
            "id": section["ids"][0],
            "chapter": app.env.titles[name].astext(),
            "heading": _text(section[0]).strip(),
            "bold": [_text(node) for node in section.findall(nodes.strong) if _in(node, section)],
            "text": " ".join("".join(map(_text, section[1:])).split()),
        }
        for name in sorted(app.env.found_docs)
        for section in app.env.get_doctree(name).findall(nodes.section)
    ]
    index = json.dumps(sections, ensure_ascii=False)
    (app.outdir / "sections.json").write_text(index, encoding="utf-8")


def _in(node: nodes.Node, section: nodes.section) -> bool:
    """Whether it is in the section itself, and not in a subsection."""
    return node is section if isinstance(node, nodes.section) else _in(node.parent, section)


def _text(node: nodes.Node) -> str:
    """What a reader sees of a node, without its subsections."""
    if isinstance(node, nodes.section | nodes.raw | nodes.comment):
        return ""
    if isinstance(node, nodes.Text):
        return node.astext()
    is_formula = isinstance(node, nodes.math | nodes.math_block)
    text = _plain(node.astext()) if is_formula else "".join(map(_text, node.children))
    return text if isinstance(node, nodes.Inline) else f"{text} "


def _plain(latex: str) -> str:
    """Most LaTeX names of letters and signs are HTML entities too. A harder formula is left out."""
    text = re.sub(r"\\([a-zA-Z]+)", lambda name: html5.get(f"{name[1]};", name[0]), latex)
    return "[formula]" if re.search(r"[\\{}^]", text) else text
