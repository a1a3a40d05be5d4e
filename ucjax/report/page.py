"""One HTML file that needs no network. All text passes through `escape` or `label`."""

import html
from collections.abc import Iterable
from typing import Any

import plotly.graph_objects as go
import plotly.io
from plotly.offline import get_plotlyjs

import ucjax
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.report.wording import Rows

LONGEST_LABEL = 28
# Told apart by most people with a colour deficiency (Paul Tol's "muted" scheme).
COLOURS = ("#332288", "#88CCEE", "#44AA99", "#DDCC77", "#CC6677", "#882255", "#999933", "#AA4499")
GREEN, RED, GREY, INK = "#117733", "#D7191C", "#BBBBBB", "#222222"

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 1120px; margin: 0 auto; padding: 12px 24px 48px }
h1 { font-size: 24px; overflow-wrap: anywhere }
h2 { font-size: 18px; margin: 28px 0 2px }
p { margin: 4px 0; color: #555; overflow-wrap: anywhere }
.alert { background: #fdeaea; border-left: 5px solid #d7191c; color: #7a0c0e;
         font-weight: 600; padding: 8px 12px; margin: 8px 0 }
.tiles { display: flex; flex-wrap: wrap; gap: 10px; margin: 12px 0 }
.tiles div { background: #f3f4f6; border-radius: 6px; padding: 8px 16px; color: #555 }
.tiles b { display: block; font-size: 19px; color: #222 }
table { border-collapse: collapse; margin: 10px 0; font-variant-numeric: tabular-nums }
th, td { padding: 4px 12px; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere; min-width: 150px }
@media (max-width: 760px) {
  body { padding: 8px 12px 32px }
  table { display: block; overflow-x: auto }
  th, td { padding: 4px 6px }
  th:first-child, td:first-child { min-width: 90px }
}
"""
# On a phone the charts' margins would leave no room to draw in, so the legends move above them.
_FIT = """
const phone = matchMedia("(max-width: 760px)");
function fit() {
  for (const chart of document.querySelectorAll(".plotly-graph-div")) {
    chart.wide ??= {margin: {...chart.layout.margin}, legend: {...chart.layout.legend}};
    const {margin, legend} = chart.wide;
    Plotly.relayout(chart, !phone.matches ? {margin: {...margin}, legend: {...legend}} : {
      margin: {...margin, l: 8, r: 8},
      legend: {...legend, orientation: "h", x: 0, y: 1.02, yanchor: "bottom"},
    });
  }
}
phone.addEventListener("change", fit);
if (phone.matches) fit();
"""


def escape(text: object) -> str:
    return html.escape(str(text))


def label(name: str) -> str:
    """For Plotly, which reads some HTML and its own templates in a text."""
    if len(name) > LONGEST_LABEL:
        name = f"{name[: LONGEST_LABEL - 9]}\u2026{name[-8:]}"
    return html.escape(name, quote=False).replace("%{", "%\u200b{")


def paragraphs(texts: Iterable[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{escape(text)}</p>' for text in texts)


def tiles(facts: dict[str, str]) -> str:
    cells = "".join(f"<div>{escape(key)}<b>{escape(x)}</b></div>" for key, x in facts.items())
    return f'<div class="tiles">{cells}</div>'


def table(rows: Rows) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line(rows[0], 'th')}{''.join(line(row, 'td') for row in rows[1:])}</table>"


def section(title: str, caption: str, *parts: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{paragraphs([caption])}{''.join(parts)}</section>"


def chart(
    traces: Iterable[Any], x: str | None, y: str | None, height: int = 300, **layout: Any
) -> str:
    figure = go.Figure(list(traces))
    figure.update_layout(
        template="simple_white",
        colorway=COLOURS,
        height=height,
        # The same margins everywhere, so that the time axes line up.
        margin={"l": 150, "r": 230, "t": 24, "b": 48},
        xaxis_title=x,
        yaxis={"title": y, "showgrid": True, "separatethousands": True, "exponentformat": "none"},
        hovermode="x unified",
        showlegend=True,
    )
    figure.update_layout(**layout)
    options = {
        "displaylogo": False,
        "responsive": True,
        "modeBarButtonsToRemove": ["sendChartToCloud"],
    }
    drawn: str = plotly.io.to_html(figure, options, include_plotlyjs=False, full_html=False)
    return drawn


def page(title: str, parts: Iterable[str]) -> list[str]:
    return [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="ucjax {ucjax.__version__}, format {FORMAT_VERSION}">',
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{_STYLE}</style>',
        f"<script>{get_plotlyjs()}</script></head><body><h1>{escape(title)}</h1>",
        *parts,
        f"<script>{_FIT}</script></body></html>\n",
    ]
