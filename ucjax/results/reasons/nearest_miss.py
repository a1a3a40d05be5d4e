"""What can be said after a failed solve, where `proven_reasons` has nothing."""

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.schedule import audit
from ucjax.formats.series import Entry, forced_out, one_series, series_of
from ucjax.model.tolerances import SOLVER_TOLERANCE
from ucjax.results.reasons.budgets import broken_budgets
from ucjax.results.reasons.network_miss import network_misses
from ucjax.results.reasons.products import short_products
from ucjax.results.reasons.reason import largest, named, reason, with_the_rest
from ucjax.results.settlement.accounts import LONGEST_SELF_SCHEDULE
from ucjax.results.settlement.unit_profit import best_profits


def stuck_units(case: Entry) -> list[Entry]:
    """The units that have no schedule even on their own. Each is a proof."""
    case = with_plain_costs(case)
    periods, units = int(case["time_periods"]), case["thermal_generators"]
    bound = {
        name: unit
        for name, unit in units.items()
        if "fixed_on" in unit
        or np.ndim(unit["power_output_minimum"]) + np.ndim(unit["power_output_maximum"])
    }
    if not bound or periods > LONGEST_SELF_SCHEDULE:
        return []
    free, unknown = np.zeros(periods), np.full(len(bound), -np.inf)
    lasts = best_profits(case | {"thermal_generators": bound}, free, free, unknown)[1]
    low = series_of(list(bound.values()), "power_output_minimum", periods)
    text = (
        "{assets} has no schedule that gets through {period}: its fixed hours and limits collide "
        "with its minimum times or ramps."
    )
    return [
        reason("unit_rules", t, low[i, t], [name], text)
        for i, (name, t) in enumerate(zip(bound, lasts, strict=True))
        if t < periods
    ]


def nearest_miss(case: Entry, attempt: Entry) -> list[Entry]:
    """Where the best attempt falls short. Another attempt might fall short elsewhere."""
    case = with_plain_costs(case)
    periods, soft = int(case["time_periods"]), case.get("shortfall_prices", {})
    verdict, units = audit(case, attempt), case["thermal_generators"]
    power, reserve = (
        np.array([x[k] for x in verdict.accounts["thermal_generators"].values()]) for k in (0, 1)
    )
    high = series_of(list(units.values()), "power_output_maximum", periods)
    high[forced_out(list(units.values()), periods)] = 0
    held_back, fleets = high - power - reserve, list(case.get("ev_fleets", ()))
    missing = one_series(case, "reserves", periods) - verdict.reserve
    unused = "off or held back by a ramp, start-up or shut-down limit"
    rows = {
        "unserved": (
            "capacity",
            verdict.load - verdict.supply,
            "supply is short",
            held_back,
            unused,
        ),
        "surplus": (
            "minimum_output",
            verdict.supply - verdict.load,
            "supply is over the load",
            power,
            "running",
        ),
        "reserve": ("reserve", missing, "spinning reserve is short", held_back, unused),
    }
    reasons = []
    for row, (rule, sizes, what, shares, state) in rows.items():
        hard = np.nan_to_num(sizes) * (row not in soft)
        for t in largest(hard, SOLVER_TOLERANCE):
            assets = named(list(units), shares[:, t])
            text = f"In the nearest attempt {what} by {{size}} in {{period}}"
            text += (
                f"; {state}: {{assets}}."
                if assets
                else ", with every unit at its limit."
                + " Fleets and stores: {assets}." * bool(fleets)
            )
            found = reason(rule, t, sizes[t], assets or fleets, text, proven=False)
            reasons.append(with_the_rest(found, hard, SOLVER_TOLERANCE))
    reasons += short_products(case, verdict)
    if verdict.network is not None:
        reasons += network_misses(case, verdict.network)
    return reasons + broken_budgets(case, verdict, is_short=bool(reasons))
