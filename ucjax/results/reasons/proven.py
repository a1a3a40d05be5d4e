"""Why a case has no schedule: the period, the rule, the size and the assets.

`proven_reasons` compares what is asked with what the assets could do at the very most, so each of
its reasons is a proof. It needs no solve.
"""

from collections.abc import Iterator

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.results.fleet_limits import energy_reach, fleet_limits
from ucjax.results.reasons.budgets import unreachable_budgets
from ucjax.results.reasons.pockets import pocket_reasons
from ucjax.results.reasons.reach import SLACK, UnitReach, unit_reach
from ucjax.results.reasons.reason import MOST_ASSETS, reason
from ucjax.results.reasons.system import SystemCheck
from ucjax.results.unit_table import UnitTable, unit_table


def proven_reasons(case: Entry) -> list[Entry]:
    case = with_plain_costs(case)
    names, periods = list(case["thermal_generators"]), int(case["time_periods"])
    table = unit_table(case, list(case["thermal_generators"].values()))
    reach, plants = unit_reach(table), list(case.get("renewable_generators", {}).values())
    of_plants = np.array(
        [series_of(plants, f"power_output_{x}", periods) for x in ("minimum", "maximum")]
    )
    reasons = list(_of_units(names, table, reach))
    fleet_powers = []
    for name, fleet in case.get("ev_fleets", {}).items():
        own, power = _of_fleet(name, fleet, periods, period_hours(case))
        reasons += own
        fleet_powers.append(power)
    others = np.concatenate([of_plants, *(x[:, None] for x in fleet_powers)], axis=1)
    # An asset without any schedule would only muddle the sums, and so would a period without one.
    return (
        reasons
        or SystemCheck(case, table, reach, others.sum(1)).reasons()
        or pocket_reasons(case, np.concatenate([[reach.floor, reach.cap], others], axis=1))
        or unreachable_budgets(case, reach, fleet_powers)
    )


def _of_units(names: list[str], table: UnitTable, reach: UnitReach) -> Iterator[Entry]:
    is_torn, excess = reach.must_run & ~reach.may_run, reach.must_run * (reach.floor - reach.cap)
    for i in np.flatnonzero((is_torn | (excess > SLACK)).any(1))[:MOST_ASSETS]:
        t = int(np.argmax(is_torn[i] | (excess[i] > SLACK)))
        if not is_torn[i, t]:
            text = (
                f"{{assets}} cannot ramp far enough, by {{size}} in {{period}}: its output must be "
                f"{reach.floor[i, t]:,.6g} MW or more, but {reach.cap[i, t]:,.6g} MW or less to "
                "keep its limits then and later."
            )
            yield reason("unit_ramp", t, excess[i, t], [names[i]], text)
            continue
        duty = "its output is too high to stop from"
        if table.has_duty[i, t] or reach.is_locked[i, t]:
            duty = "must_run or fixed_on" if table.has_duty[i, t] else "its minimum up time"
        bar = "its start-up limit is under its minimum"
        if table.is_barred[i, t] or reach.is_locked[i, t]:
            bar = "an outage or fixed_on" if table.is_barred[i, t] else "its minimum down time"
        is_initial = reach.is_locked[i, t] or (t == 0 and not table.has_duty[i, t])
        text = f"{{assets}} must run at {{size}} in {{period}} ({duty}), but cannot be on ({bar})."
        yield reason(
            "initial_state" if is_initial else "unit_rules", t, reach.floor[i, t], [names[i]], text
        )


def _of_fleet(name: str, fleet: Entry, periods: int, hours: float) -> tuple[list[Entry], Table]:
    """Also returns the least and the most [2, T] that it can feed the grid."""
    limits = fleet_limits(fleet, periods, hours)
    emptiest, fullest = energy_reach(limits, fleet["energy_t0"])
    texts = {
        "fleet_charging": "Fleet {assets} cannot charge for its trips: even at full power it is "
        "{size} short of the energy that it needs at the end of {period}.",
        "fleet_overflow": "Fleet {assets} cannot shed its energy: it is {size} over its maximum at "
        "the end of {period}.",
    }
    misses = (limits.least - fullest[1:], emptiest[1:] - limits.most)
    reasons = [
        reason(rule, int(missed.argmax()), missed.max(), [name], text, measure="MWh")
        for (rule, text), missed in zip(texts.items(), misses, strict=True)
        if missed.max() > SLACK
    ]
    # Negative room forces a discharge, and negative content a charge.
    room = np.minimum(limits.most - emptiest[:-1] + limits.driving, limits.most_in)
    content = np.minimum(fullest[:-1] - limits.least - limits.driving, limits.most_out)
    gain, loss = 1 / fleet.get("charge_efficiency", 1), fleet.get("discharge_efficiency", 1)
    power = [-room * np.where(room > 0, gain, loss), content * np.where(content > 0, loss, gain)]
    return reasons[:1], np.array(power) / hours
