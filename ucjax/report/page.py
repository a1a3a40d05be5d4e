"""One HTML file that needs no network. All text passes through `escape` or `embedded`."""

import html
import json
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import NamedTuple

from plotly.offline import get_plotlyjs

import ucjax
from ucjax.formats.json_file import Document
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.report.terms import terms_in
from ucjax.report.wording import Rows

MOST_OPEN_NOTES = 3
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
# They share one scope, and each uses only those before it.
_SCRIPTS = ("basics", "chart", "time_charts", "map", "lookup", "start")
_SECTION = re.compile(r'<section id="([^"]*)"><h2>([^<]*)</h2>')
_PACKED = re.compile(r'"data":"[^"]*"')  # whose letters may spell any term
_HOW_TO_USE = (
    "Point at a chart, or reach it with Tab and use the arrow keys, to read its values. Drag, or "
    "press + and -, to zoom. Choose a row of a table with a search box to see more of it; the "
    "page's address then leads to that row."
)


class Tile(NamedTuple):
    title: str
    figure: str
    hint: str = ""


def escape(text: object) -> str:
    return html.escape(str(text))


def embedded(description: Document) -> str:
    """For the page's script. Without `<`, no name can end the element."""
    text = json.dumps(description, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def paragraphs(texts: Iterable[str], style: str = "") -> str:
    """The styles are `alert`, `warning` and `finding`."""
    opening = f'<p class="{style}">' if style else "<p>"
    return "".join(f"{opening}{escape(text)}</p>" for text in texts if text)


def notes(document: Document) -> str:
    """A reader of another tool's files leaves many, which would push the result off the screen."""
    if len(texts := document.get("notes", ())) <= MOST_OPEN_NOTES:
        return paragraphs(texts)
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    summary = f"<summary>{len(texts):,} notes on the case</summary>"
    return f'<details class="notes">{summary}<ul>{items}</ul></details>'


def tiles(facts: Iterable[Tile]) -> str:
    cells = "".join(
        f"<div><dt>{escape(title)}</dt><dd><b>{escape(figure)}</b><small>{escape(hint)}</small></dd>"
        "</div>"
        for title, figure, hint in facts
    )
    return f'<dl class="tiles">{cells}</dl>'


def table(rows: Rows, style: str = "") -> str:
    """The style `prose` suits cells of words."""

    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    if len(rows) < 2:
        return ""
    body = "".join(line(row, "td") for row in rows[1:])
    head = f"<thead>{line(rows[0], 'th')}</thead>"
    return f'<div class="scrolls {style}"><table>{head}<tbody>{body}</tbody></table></div>'


def section(title: str, caption: str, *parts: str) -> str:
    name = "-".join(re.findall("[a-z]+", title.lower()))
    heading = f"<h2>{escape(title)}</h2>{paragraphs([caption])}"
    return f'<section id="{name}">{heading}{"".join(parts)}</section>'


def page(title: str, parts: Iterable[str]) -> list[str]:
    """The parts before the first section are the summary, and the contents follow it."""
    body = "".join(parts)
    body += _terms(body)
    links = "".join(f'<a href="#{name}">{text}</a>' for name, text in _SECTION.findall(body))
    contents = f'<nav aria-label="Contents">{links}</nav>' * (links.count("</a>") > 2)
    script = "\n".join(_static(f"{name}.js") for name in _SCRIPTS)
    return [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="ucjax {ucjax.__version__}, format {FORMAT_VERSION}">',
        f'<title>{escape(title)}</title><link rel="icon" href="data:,">',
        f'<style>{_static("page.css")}</style></head><body aria-busy="true"><main>',
        f"<h1>{escape(title)}</h1>",
        '<noscript><p class="warning">The charts and the lookups need JavaScript.</p></noscript>',
        body.replace("<section ", f"{contents}<section ", 1),
        f"</main><footer>{paragraphs([_HOW_TO_USE] * ('<figure' in body), 'on-screen')}",
        f"Drawn by ucjax {ucjax.__version__}.</footer>",
        f'<script>{get_plotlyjs()}</script><script>"use strict";{{\n{script}}}</script>',
        "</body></html>\n",
    ]


def _terms(body: str) -> str:
    terms = terms_in(_PACKED.sub("", body))
    entries = "".join(f"<dt>{escape(x)}</dt><dd>{escape(y)}</dd>" for x, y in terms)
    return section("Terms", "", f'<dl class="terms">{entries}</dl>') if entries else ""


def _static(name: str) -> str:
    return (files("ucjax.report") / "static" / name).read_text("utf-8")
