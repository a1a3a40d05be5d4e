"""What `stochastic` says of shortfalls that have no price. It suggests one, and never sets it."""

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.schedule import hourly_cost
from ucjax.cli.flags import SHORTFALL_FLAGS
from ucjax.formats.findings import some_of
from ucjax.formats.json_file import Document
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.formats.series import series_of
from ucjax.results.plan_comparison import SHORTFALLS

# Of the dearest unit's cost per MWh. Load is the last thing that an operator gives up.
_SUGGESTED_MULTIPLES = {"unserved": 100, "reserve": 10, "surplus": 10}


def hard_rows(case: Document, scenarios: ScenarioSet) -> list[str]:
    """Those that every scenario must meet in full."""
    needs_reserve = np.any(scenarios.fields.get("reserves", case.get("reserves", 0)))
    rows = [row for row in _SUGGESTED_MULTIPLES if row != "reserve" or needs_reserve]
    return [row for row in rows if row not in case.get("shortfall_prices", {})]


def price_notes(case: Document, rows: list[str]) -> list[str]:
    """A surplus alone is no cause for one: most cases leave it without a price."""
    notes = []
    if rows := [row for row in rows if row != "surplus"]:
        notes.append(
            f"The case has no price for {' or '.join(SHORTFALLS[row] for row in rows)}, so the "
            "plan must avoid that in every scenario, however unlikely, and may be dear or "
            f"impossible. To weigh shortfalls against cost, {_suggestion(case, rows)}"
        )
    if products := _hard_products(case):
        notes.append(
            f"The case gives no shortfall_price to the reserve {products}, so the plan must hold "
            "it in full in every scenario, however unlikely."
        )
    return notes


def price_advice(case: Document, rows: list[str]) -> str:
    """To follow the message of a run without a plan."""
    advice = f"\nTo let a scenario fall short, {_suggestion(case, rows)}" if rows else ""
    if products := _hard_products(case):
        advice += (
            f"\nThe reserve {products} may fall short only with a shortfall_price in the case."
        )
    return advice


def _hard_products(case: Document) -> str:
    """Their names, for a message."""
    products = case.get("reserve_products", {}).items()
    return some_of([name for name, x in products if "shortfall_price" not in x])


def _suggestion(case: Document, rows: list[str]) -> str:
    scale = float(f"{_dearest_energy(case):.1g}")
    flags = (f"{SHORTFALL_FLAGS[row]} {_SUGGESTED_MULTIPLES[row] * scale:.12g}" for row in rows)
    return f"give prices of your own, such as {' '.join(flags)}"


def _dearest_energy(case: Document) -> float:
    """Per MWh, of any unit at full output; 1 if no energy has a cost."""
    units = list(with_plain_costs(case)["thermal_generators"].values())
    powers = series_of(units, "power_output_maximum", int(case["time_periods"]))
    costs = np.array([hourly_cost(unit, power) for unit, power in zip(units, powers, strict=True)])
    return float(np.max(costs[powers > 0] / powers[powers > 0], initial=0)) or 1
