"""UnitCommitment.jl's horizon and penalties."""

from ucjax.formats.findings import Findings
from ucjax.formats.json_file import Document
from ucjax.formats.unitcommitment_jl.assets import Converter
from ucjax.formats.unitcommitment_jl.keys import TIME_KEYS, entry_of

_ROWS = {"unserved": "power balance", "reserve": "reserve", "overload": "flow limits"}


def horizon(parameters: Document, findings: Findings) -> tuple[int, float] | None:
    """The number of periods, and their minutes. `Version` is often wrong, so the keys decide."""
    given = {key: value for key, value in parameters.items() if key in TIME_KEYS}
    if (time := entry_of("time", given, ("Parameters",), None, findings)) is None:
        return None
    step = time.pop("Time step (min)")
    spans = {x * (1 if "min" in key else 60) for key, x in time.items() if x is not None}
    place = f"{findings.source}: Parameters"
    if len(spans) != 1:
        findings.problem(place, "expected one of 'Time horizon (h)' and 'Time horizon (min)'")
    elif (periods := round((span := spans.pop()) / step)) < 1 or abs(periods * step - span) > 1e-6:
        findings.problem(place, f"{span:g} minutes are no whole number of {step:g}-minute steps")
    else:
        return periods, step
    return None


def shortfall_prices(penalties: Document, convert: Converter) -> Document:
    prices = {row: convert.price_of(penalty, _ROWS[row]) for row, penalty in penalties.items()}
    return {row: price for row, price in prices.items() if price is not None}
