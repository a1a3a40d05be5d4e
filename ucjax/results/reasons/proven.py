"""Why a case has no schedule: the period, the rule, the size and the assets.

`proven_reasons` compares what is asked with what the assets could do at the very most, so each of
its reasons is a proof. It needs no solve.
"""

from collections.abc import Iterator

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.formats.series import Entry, period_hours, series_of
from ucjax.results.reasons.budgets import unreachable_budgets
from ucjax.results.reasons.fleets import fleet_reach, fleet_reasons
from ucjax.results.reasons.pockets import pocket_reasons
from ucjax.results.reasons.products import unreachable_products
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
    fleets = []
    for name, fleet in case.get("ev_fleets", {}).items():
        fleets.append(fleet_reach(fleet, periods, period_hours(case)))
        reasons += fleet_reasons(name, fleet, fleets[-1])
    fleet_powers = [x.power for x in fleets]
    others = np.concatenate([of_plants, *(x[:, None] for x in fleet_powers)], axis=1)
    # An asset without any schedule would only muddle the sums, and so would a period without one.
    return (
        reasons
        or SystemCheck(case, table, reach, others.sum(1)).reasons()
        or list(unreachable_products(case, table, reach, fleets))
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
