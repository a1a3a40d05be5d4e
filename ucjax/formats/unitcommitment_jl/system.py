"""UnitCommitment.jl's horizon, reserves and penalties."""

from typing import Any

import numpy as np

from ucjax.formats.findings import Feature, Findings, compact
from ucjax.formats.json_file import Document
from ucjax.formats.unitcommitment_jl.assets import Converter
from ucjax.formats.unitcommitment_jl.keys import TIME_KEYS, entry_of

_OTHER_RESERVES = Feature("reserve products other than spinning reserve", "remove them")
_SEVERAL_RESERVES = Feature("several spinning reserves", "add them up into one")
_SOME_UNITS = Feature(
    "a reserve that only some units may provide", "make every thermal unit eligible for it"
)
_PARTLY_SOFT = Feature(
    "a penalty that is negative in only some periods", "give a high penalty in those"
)
_ROWS = {"reserve": "reserve", "overload": "flow limits"}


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


def reserve_of(
    section: Document, old_penalty: Any, units: Document, periods: int, findings: Findings
) -> tuple[Any, Any]:
    """The spinning reserve, and the penalty on missing it. `units` are as in the file."""
    spinning = []
    if any(not isinstance(entry, dict) for entry in section.values()):
        old = entry_of("old reserves", section, ("Reserves",), periods, findings) or {}
        if np.any(amount := old.pop("Spinning (MW)", 0)):
            able = {x for x, unit in units.items() if np.all(unit["Provides spinning reserves?"])}
            spinning.append(("Spinning (MW)", amount, old_penalty, able))
        for name in (name for name, amount in old.items() if np.any(amount)):
            findings.unmodelled(_OTHER_RESERVES, name)
    else:
        for name, given in section.items():
            entry = entry_of("reserve", given, ("Reserves", name), periods, findings)
            if entry is None or not np.any(amount := entry["Amount (MW)"]):
                continue
            if entry["Type"].lower() != "spinning":
                findings.unmodelled(_OTHER_RESERVES, f"{name}: {entry['Type']}")
                continue
            able = {x for x, unit in units.items() if name in unit["Reserve eligibility"]}
            spinning.append((name, amount, entry["Shortfall penalty ($/MW)"], able))

    for name, _, _, able in spinning:
        if len(spinning) > 1:
            findings.unmodelled(_SEVERAL_RESERVES, name)
        for other, unit in units.items():
            curve = unit["Production cost curve (MW)"]
            if other not in able and curve[0] != curve[-1]:  # a fixed output holds none anyway
                findings.unmodelled(_SOME_UNITS, f"not {other}")
    return (compact(spinning[0][1]), spinning[0][2]) if spinning else (0, -1)


def shortfall_prices(penalties: Document, convert: Converter, findings: Findings) -> Document:
    """A negative penalty makes a rule hard."""
    prices = {}
    for row, penalty in penalties.items():
        if np.min(penalty) >= 0:
            prices[row] = convert.hourly(penalty)
        elif np.max(penalty) >= 0:
            findings.unmodelled(_PARTLY_SOFT, _ROWS.get(row, "power balance"))
    return prices
