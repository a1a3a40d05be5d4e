"""The sections on the scenarios of a batch or a plan: their spread, and each of them."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.report import charts, wording
from ucjax.report.charts import Point, even_steps, key, point_chart
from ucjax.report.lookup import Column, Row, lookup
from ucjax.report.network_wording import counted
from ucjax.report.page import section, table
from ucjax.results.tally import SHORTFALLS

MOST_BINS = 50
MOST_POINTS = 1500  # of cost against shortfall
MOST_SCENARIOS = 20_000  # in the lookup
_SPREADS = {
    "cost": "cost",
    "unserved_energy": "unserved MWh",
    "surplus_energy": "surplus MWh",
    "reserve_shortfall": "missing reserve MWh",
}
_MARKS = {
    "minimum": "least",
    "q05": "5%",
    "q50": "median",
    "mean": "mean",
    "q95": "95%",
    "maximum": "most",
    "cvar95": "CVaR 95%",
}
_OUTCOMES = {"all is met": charts.CYAN, "other shortfall": charts.AMBER, "load is shed": charts.RED}
_COLUMNS = {
    "scenario": Column("scenario", "text"),
    "status": Column("status", "text"),
    "probability": Column("probability", "percent"),
    **{name: Column(title) for name, title in _SPREADS.items()},
    "lower_bound": Column("lower bound"),
    "gap": Column("gap", "percent"),
    "file": Column("file", "text"),
}


class Scenarios:
    """The columns of summary.csv, with NaN where a scenario has no value."""

    def __init__(self, batch: Document) -> None:
        self.columns: Document = batch["scenarios"]
        self.names: list[str] = self.columns["scenario"]
        self.has_schedule = ~np.isnan(self["cost"])
        self.is_weighted = "probability" in self.columns
        self.weighted = ", weighted by probability" * self.is_weighted
        shed, *others = (self[name] > 0 for name in SHORTFALLS)
        self.outcome = np.where(shed, 2, np.any(others, axis=0))  # a place in `_OUTCOMES`

    def __getitem__(self, name: str) -> Table:
        return np.array(self.columns.get(name, [None] * len(self.names)), float)

    def worst_first(self) -> Table:
        keys = (
            self["cost"],
            self["reserve_shortfall"],
            self["unserved_energy"],
            ~self.has_schedule,
        )
        return np.lexsort([-np.nan_to_num(x.astype(float)) for x in keys])


def scenario_sections(batch: Document) -> Iterator[str]:
    scenarios, figures = Scenarios(batch), batch["statistics"]
    if scenarios.has_schedule.any():
        count = counted(int(scenarios.has_schedule.sum()), "scenario")
        caption = f"Over {count} with a schedule{scenarios.weighted}."
        if scenarios.outcome.any() and (prices := batch.get("about", {}).get("shortfall_prices")):
            caption += f" Costs include the penalty for shortfalls: {price_list(prices)}."
            if np.ndim(price := prices.get("unserved", [])) == 0:
                penalty = wording.number(price * (figures.get("unserved_energy_mean") or 0))
                caption += f" Shed load alone makes {penalty} of the mean cost."
        spreads = [
            [title, *(wording.number(figures.get(f"{name}_{x}")) for x in _MARKS)]
            for name, title in _SPREADS.items()
            if name == "cost" or figures.get(f"{name}_maximum")
        ]
        drawn = [_histogram(scenarios, "cost", "Cost"), _cost_against_shortfall(scenarios)]
        yield section("Cost", caption, table([["", *_MARKS.values()], *spreads]), *drawn)
    if (scenarios["gap"] > 0).any():
        caption = "How far each scenario's cost may be from its best."
        yield section("Gap", caption, _histogram(scenarios, "gap", "Gap"))

    if "fuels" in batch and scenarios.has_schedule.any():
        caption = f"Means over the scenarios with a schedule{scenarios.weighted}."
        yield section("Fuels", caption, table(_fuel_rows(batch["fuels"])))

    order = scenarios.worst_first()[:MOST_SCENARIOS]
    # A shortfall that no scenario has would be a column of zeros.
    shown = [
        x
        for x in _COLUMNS
        if x in scenarios.columns and (x not in SHORTFALLS or (scenarios[x] > 0).any())
    ]
    rows = [Row({_COLUMNS[x].title: scenarios.columns[x][i] for x in shown}, {}) for i in order]
    caption = "Those without a schedule first, then those that fall shortest, then the dearest."
    if len(order) < len(scenarios.names):
        caption += f" The page has the first {len(order):,}, and summary.csv has them all."
    yield section(
        "Scenarios", caption, lookup("scenarios", "a scenario", list(_COLUMNS.values()), rows)
    )


def _fuel_rows(columns: Document) -> wording.Rows:
    """The rows of fuels.csv without a fuel are the emissions of all units."""
    means = dict(
        zip(zip(columns["fuel"], columns["figure"], strict=True), columns["mean"], strict=True)
    )
    fuels, figures = (dict.fromkeys(columns[x]) for x in ("fuel", "figure"))
    titles = {"output": "output MWh", "used": "fuel used"}
    return [["fuel", *(titles.get(x, x.removeprefix("emissions_")) for x in figures)]] + [
        [fuel or "in all", *(wording.quantity(means.get((fuel, x))) for x in figures)]
        for fuel in fuels
    ]


def price_list(prices: Document) -> str:
    def span(series: float | list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{x:,g}" for x in (np.min(series), np.max(series))))

    return ", ".join(f"{name} at {span(series)}" for name, series in prices.items()) + " per MWh"


def _histogram(scenarios: Scenarios, name: str, title: str) -> str:
    """Stacked by whether all is met, since that changes what a cost means."""
    has_value = ~np.isnan(scenarios[name])
    values, outcome = scenarios[name][has_value], scenarios.outcome[has_value]
    weights = scenarios["probability"][has_value] if scenarios.is_weighted else np.ones(len(values))
    margin = max(1e-6 * np.abs(values).max(), 1e-12)  # equal values would make bins without width
    bins = min(MOST_BINS, 2 * int(len(values) ** 0.5) + 1)
    edges = np.linspace(values.min() - margin, values.max() + margin, bins + 1)
    middles = ((edges[1:] + edges[:-1]) / 2).tolist()
    heights = {
        label: np.histogram(values, edges, weights=weights * (outcome == k))[0].tolist()
        for k, label in enumerate(_OUTCOMES)
        if (outcome == k).any()
    }
    bar = {"type": "bar", "x": middles, "width": 0.94 * (edges[1] - edges[0])}
    traces = [bar | {"y": y, "marker": {"color": _OUTCOMES[x]}} for x, y in heights.items()]
    of_value = ".3%" if name == "gap" else ",.2f"
    of_height = ".2%" if scenarios.is_weighted else ",.0f"
    points = [
        Point(
            middle,
            sum(y[i] for y in heights.values()),
            f"{edges[i]:z{of_value}} to {edges[i + 1]:z{of_value}}",
            {label: format(y[i], of_height) for label, y in heights.items()},
        )
        for i, middle in enumerate(middles)
    ]
    layout: Document = {"barmode": "stack", "xaxis": {}, "yaxis": {}}
    layout["xaxis"] |= {"tickformat": ",.4~%"} if name == "gap" else {}
    if scenarios.is_weighted:
        layout["yaxis"]["tickformat"] = ".1~%"
    elif max(x.y for x in points) < 6:
        layout["yaxis"]["dtick"] = 1
    keys = [key(label, _OUTCOMES[label]) for label in heights] if outcome.any() else []
    counts = "probability" if scenarios.is_weighted else "scenarios"
    return point_chart(f"{title}: {counts} in each range", traces, points, layout, keys=keys)


def _cost_against_shortfall(scenarios: Scenarios) -> str:
    if not (kinds := [name for name in SHORTFALLS if (scenarios[name] > 0).any()]):
        return ""
    rows = [i for i in scenarios.worst_first() if scenarios.has_schedule[i]]
    places = even_steps(len(rows), MOST_POINTS)
    figures = {name: scenarios[name] for name in ("cost", *kinds)}
    shown = sorted((rows[i] for i in places), key=lambda i: figures["cost"][i])
    points = [
        Point(
            figures["cost"][i],
            figures[kinds[0]][i],
            scenarios.names[i],
            {_SPREADS[name]: wording.number(x[i]) for name, x in figures.items()},
        )
        for i in shown
    ]
    colours = [list(_OUTCOMES.values())[k] for k in scenarios.outcome[shown]]
    marker = {"color": colours, "size": 9, "opacity": 0.7}
    trace = {
        "x": [x.x for x in points],
        "y": [x.y for x in points],
        "mode": "markers",
        "marker": marker,
    }
    title = f"Each scenario's {_SPREADS[kinds[0]]} against its cost"
    title += f" ({len(shown):,} of {len(rows):,})" * (len(shown) < len(rows))
    keys = [key(label, colour, "dot") for label, colour in _OUTCOMES.items() if colour in colours]
    layout = {"xaxis": {"title": {"text": "cost", "standoff": 4}}}
    return point_chart(title, [trace], points, layout, nearest="both", keys=keys, height=300)
