"""By how much a pool overstates what its sessions could save, each within its own limits."""

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.schedule import hourly_cost
from ucjax.formats.series import Entry, Table, bus_demands, series_of
from ucjax.formats.vehicles.average_day import Visits, pooled_day
from ucjax.formats.vehicles.clock import DAY, first_minute
from ucjax.formats.vehicles.daily import as_fleet
from ucjax.results.fleet_limits import FleetLimits, fleet_limits
from ucjax.results.settlement.fleet_profit import best_fleet_profit

MOST_SESSIONS = 2_000  # evenly spread over the log
SETTLING_DAYS = 40  # longer than any session, so that one more day adds a day's cost


def overstatement(sessions: Visits, group: Entry, price: Table) -> float | None:
    """The pool's saving over charging on arrival, over the sessions' own, less 1.

    `price` [24] is by hour of the day. None if the sessions can save nothing at it.
    """
    count = len(sessions.energy)
    sessions = sessions.only(np.linspace(0, count - 1, min(count, MOST_SESSIONS)).astype(int))
    day = pooled_day(sessions, group["efficiency"], 1)

    def pool_for(days: int) -> tuple[Entry, float]:
        pool = as_fleet(day, group | {"vehicles": 1000}, {"time_periods": 24 * days}, 1)
        pool["discharge_maximum"] = np.multiply(pool["discharge_maximum"], sessions.drain.any())
        return pool, best_fleet_profit(pool, fleet_limits(pool, 24 * days, 1), np.tile(price, days))

    (pool, shorter), (_, longer) = pool_for(SETTLING_DAYS), pool_for(SETTLING_DAYS + 1)
    on_arrival = price @ pool["charge_on_arrival"][:24]
    alone = pool | {"energy_t0": 0}
    own = sum(_best_alone(Visits(*row), alone, price) for row in zip(*sessions, strict=True))
    if (saving := on_arrival + own) <= 1e-6 * abs(on_arrival):
        return None
    return float((on_arrival + longer - shorter) / saving - 1)


def _best_alone(session: Visits, fleet: Entry, price: Table) -> float:
    hours = np.arange(int(session.arrival) // 60, -(-int(session.arrival + session.minutes) // 60))
    elapsed = np.minimum(60 * (hours + 1) - session.arrival, session.minutes)
    plugged = np.diff(elapsed, prepend=0)
    flows = session.gain * plugged, session.drain * plugged
    none = np.zeros_like(plugged)
    limits = FleetLimits(*flows, *session.levels(elapsed), driving=none, inflow=none, kept=none + 1)
    return best_fleet_profit(fleet, limits, price[hours % 24])


def daily_prices(case: Entry) -> Table:
    """A priority list's price at the case's net load, averaged by hour of the day."""
    periods = int(case["time_periods"])
    units = list(with_plain_costs(case)["thermal_generators"].values())
    sizes = series_of(units, "power_output_maximum", periods)
    costs = np.array(
        [hourly_cost(x, mw).sum() / max(mw.sum(), 1e-9) for x, mw in zip(units, sizes, strict=True)]
    )
    order, plants = np.argsort(costs), list(case.get("renewable_generators", {}).values())
    net_load = bus_demands(case).sum(0) - series_of(plants, "power_output_maximum", periods).sum(0)
    price = np.interp(net_load, sizes.mean(1)[order].cumsum(), costs[order])
    middles = first_minute(case) + case.get("period_minutes", 60) * (np.arange(periods) + 0.5)
    hour = (middles % DAY // 60).astype(int)
    seen = np.unique(hour)
    return np.interp(np.arange(24), seen, [price[hour == h].mean() for h in seen], period=24)
