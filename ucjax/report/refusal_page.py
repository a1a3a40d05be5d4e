"""The page of a result without a schedule: the reasons, and demand against capacity."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.report import wording
from ucjax.report.charts import CYAN, INDIGO, INK, RED, Trace, layer, series_chart
from ucjax.report.overview import bound_tiles, introduction, status_tile
from ucjax.report.page import Tile, notes, paragraphs, section, table, tiles
from ucjax.report.timeline import Timeline


def refusal_parts(result: Document) -> Iterator[str]:
    time, reasons = Timeline.of(result), result.get("reasons", ())
    yield introduction(result, time.horizon * bool(time.periods))
    at_fault = sorted({t for x in reasons for t in (x["period"], *x.get("other_periods", ()))})
    count = (
        [Tile("periods at fault", f"{len(at_fault):,}", time.listed(at_fault))] if reasons else []
    )
    yield tiles([status_tile(result), *count, *bound_tiles(result)])
    yield paragraphs([wording.verdict(result)], "alert")
    yield paragraphs(wording.proof_sentences(result)) + notes(result)
    if drawn := capacity(result):
        yield section("Demand against capacity", "", drawn)
    if reasons:
        caption = "The largest of each kind, which say where to change the case."
        texts = paragraphs(wording.reason_lines(result))
        yield section("Reasons", caption, texts, table(_reason_rows(reasons, time), "prose"))


def capacity(result: Document) -> str:
    """A chart with its caption, if the result has the data."""
    if not (outlook := result.get("outlook")):
        return ""
    time = Timeline.of(result)
    load, reserve, least, most = (
        np.array(outlook[key])
        for key in ("load", "reserve_required", "least_supply", "most_supply")
    )
    traces = [layer("capacity", most, CYAN)]
    caption = "Capacity is the most that the assets could supply in a period, each taken alone."
    if (short := np.flatnonzero(load - most > SYSTEM_TOLERANCE) + 1).size:
        traces.append(layer("short", (load - most).clip(0), RED))
        caption += f" Demand is over it in {time.listed(short.tolist())}: "
        caption += f"{len(short):,} of {time.periods:,}."
    if (least > SYSTEM_TOLERANCE).any():
        traces.append(Trace("output that must run", least, INDIGO, "dotted"))
    traces.append(Trace("demand", load, INK))
    if reserve.any():
        traces.append(Trace("demand and reserve", load + reserve, INK, "dashed"))
    return paragraphs([caption]) + series_chart("Demand and capacity", "MW", traces, time, 340)


def _reason_rows(reasons: list[Document], time: Timeline) -> wording.Rows:
    named = [key for key in ("assets", "buses", "lines") if any(x.get(key) for x in reasons)]
    return [["rule", "period", "size", "proven", *named]] + [
        [
            " ".join(x[key] for key in ("rule", "budget", "product") if key in x),
            time.when(x["period"]),
            f"{x['size']:,.6g} {x['measure']}",
            "yes" if x["proven"] else "no",
            *(", ".join(x.get(key, ())) for key in named),
        ]
        for x in reasons
    ]
