"""Cells and sentences on reserve products, stores, flexible demand, fuels and the units' costs."""

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.report.wording import Rows, hours_of, number, price, quantity

PRICE_HEADINGS = {"price": "marginal price", "convex_hull_price": "convex-hull price"}


def fleets_and_stores(result: Document) -> tuple[Document, Document]:
    """An entry of `ev_fleets` without vehicles or trips is a store."""
    stationary = set(result.get("system", {}).get("stationary_fleets", ()))
    entries = result.get("ev_fleets", {}).items()
    fleets = {name: x for name, x in entries if name not in stationary}
    stores = {name: x for name, x in entries if name in stationary}
    return fleets, stores | result.get("storage", {})


def product_rows(result: Document) -> Rows:
    """Means over the periods. Another tool's result may lack any figure."""

    def mean(series: list[float] | None) -> float | None:
        return None if series is None else float(np.mean(series))

    header = ["reserve", "direction", "required MW", "held MW", "short MW"]
    return [[*header, *PRICE_HEADINGS.values()]] + [
        [
            name,
            x.get("direction", ""),
            number(mean(x.get("requirement"))),
            number(sum(held for _, held in holders(x))),
            number(mean(x.get("shortfall"))),
            *(price(mean(x.get(key)), result) for key in PRICE_HEADINGS),
        ]
        for name, x in result["reserve_products"].items()
    ]


def holders(product: Document) -> list[tuple[str, float]]:
    """Each asset with the mean MW that it holds, the largest first."""
    means = [(name, float(np.mean(series))) for name, series in product.get("held", {}).items()]
    return sorted(means, key=lambda holder: -holder[1])


def nesting_lines(result: Document) -> list[str]:
    """Without them, a product that holds less than it requires would seem short."""
    return [
        f"What is held of {name} also counts toward {', '.join(x['counts_toward'])}."
        for name, x in result["reserve_products"].items()
        if x.get("counts_toward")
    ]


def demand_rows(result: Document) -> Rows:
    return [["flexible demand", "served MWh", "peak MW"]] + [
        [name, number(hours_of(result) * sum(x["served"])), number(max(x["served"]))]
        for name, x in result["flexible_demand"].items()
    ]


def fuel_rows(result: Document) -> Rows:
    """A pollutant's amounts are in the user's own unit."""
    pollutants = list(result.get("emissions", ()))
    return [["fuel", "output MWh", "cost", "fuel used", *pollutants]] + [
        [
            name,
            *(number(x[key]) for key in ("output", "cost", "used")),
            *(quantity(x["emissions"].get(pollutant)) for pollutant in pollutants),
        ]
        for name, x in result["fuels"].items()
    ]


def cost_lines(result: Document) -> list[str]:
    units = result.get("unit_costs", {}).values()
    starting, running = (
        number(sum(x[key] for x in units)) for key in ("starting_cost", "running_cost")
    )
    return [f"The units cost {running} to run, and {starting} to start and stop."] * bool(units)


def emission_lines(result: Document) -> list[str]:
    emissions = result.get("emissions", {}).items()
    amounts = ", ".join(f"{quantity(x)} of {name}" for name, x in emissions)
    return [f"Emissions in all: {amounts}."] * bool(emissions)
