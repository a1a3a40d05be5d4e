"""The load beside what the assets could supply, which a result without a schedule can show."""

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.formats.series import Entry, load_of, one_series, period_hours, series_of
from ucjax.formats.vehicles.grouping import pooled
from ucjax.results.reasons.fleets import fleet_reach
from ucjax.results.reasons.reach import unit_reach
from ucjax.results.rounding import rounded
from ucjax.results.unit_table import unit_table


def outlook(case: Entry) -> Entry:
    """Each asset is taken alone in each period, so no schedule's supply leaves the range."""
    case, periods = with_plain_costs(pooled(case)), int(case["time_periods"])
    units = unit_reach(unit_table(case, list(case["thermal_generators"].values())))
    plants = list(case.get("renewable_generators", {}).values())
    supply = np.array([units.floor.sum(0), units.cap.sum(0)])
    for row, end in zip(supply, ("minimum", "maximum"), strict=True):
        row += series_of(plants, f"power_output_{end}", periods).sum(0)
    for fleet in case.get("ev_fleets", {}).values():
        supply += fleet_reach(fleet, periods, period_hours(case)).power
    return {
        "period_minutes": case.get("period_minutes", 60),
        **({"start_time": case["start_time"]} if case.get("start_time") else {}),
        "load": rounded(load_of(case)),
        "reserve_required": rounded(one_series(case, "reserves", periods)),
        "least_supply": rounded(supply[0]),
        "most_supply": rounded(supply[1]),
    }
