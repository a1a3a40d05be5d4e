"""When a unit is on, starts and stops: three binaries a period, as in Garver's formulation.

Minimum times are Rajan and Takriti's turn-on and turn-off inequalities:

    on[t] - on[t-1] = start[t] - stop[t]
    the starts of the last `up` periods <= on[t]
    the stops of the last `down` periods <= 1 - on[t]
"""

import math
from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, series_of
from ucjax.model.tolerances import TIME_TOLERANCE
from ucjax.proof.sparse import SparseModel, ones, times


class Switching(NamedTuple):
    """Columns, by period."""

    on: list[int]
    start: list[int]
    stop: list[int]
    shortest_run: int  # in periods
    horizon: int  # the periods before a forced outage. After them every column is 0


def horizon_of(unit: Entry, periods: int) -> int:
    """A forced outage is no stop: the unit's rules end there, as they do after the last period."""
    first_out = int(unit.get("outage_from", 0))
    return min(first_out - 1, periods) if first_out > 0 else periods


def add_switching(
    model: SparseModel, label: str, unit: Entry, hours: float, running_cost: Table, is_out: Table
) -> Switching:
    """`running_cost` is that of a period at the minimum output."""
    periods, was_on = model.periods, int(unit["unit_on_t0"])

    def periods_until(key: str, held: float = 0) -> int:
        left = (unit[key] / (1 + TIME_TOLERANCE) - held) / hours
        return math.ceil(np.clip(left, 0, periods + 1))

    up, down = (max(periods_until(f"time_{x}_minimum"), 1) for x in ("up", "down"))
    state = "up" if was_on else "down"
    locked = np.arange(periods) < periods_until(f"time_{state}_minimum", unit[f"time_{state}_t0"])
    fixed = np.array(unit.get("fixed_on", np.nan), float)
    must = (locked & bool(was_on)) | (~is_out & bool(unit.get("must_run"))) | (fixed == 1)
    may = ~(locked & (not was_on)) & ~is_out & (fixed != 0)
    horizon = horizon_of(unit, periods)
    works = np.arange(periods) < horizon

    tiers = sorted(unit.get("startup") or [{"lag": 0, "cost": 0}], key=lambda tier: tier["lag"])
    on = model.add_series("on", label, must & works, may & works, running_cost, is_whole=True)
    start = model.add_series("start", label, 0, works, tiers[-1]["cost"], is_whole=True)
    stop = model.add_series("stop", label, 0, works, unit.get("shutdown_cost", 0), is_whole=True)
    for t in range(horizon):
        before, known = ([(on[t - 1], -1.0)], 0) if t else ([], was_on)
        change = [(on[t], 1), *before, (start[t], -1), (stop[t], 1)]
        model.add_row(("switch", label, t), change, known, known)
        starts, stops = start[max(t - up + 1, 0) : t + 1], stop[max(t - down + 1, 0) : t + 1]
        model.add_row(("minup", label, t), [*ones(starts), (on[t], -1)], upper=0)
        model.add_row(("mindown", label, t), [*ones(stops), (on[t], 1)], upper=1)
    switching = Switching(on, start, stop, up, horizon)
    if len(tiers) > 1:
        _add_tiers(model, label, unit, hours, tiers, switching, down)
    return switching


def _add_tiers(
    model: SparseModel,
    label: str,
    unit: Entry,
    hours: float,
    tiers: list[Entry],
    switching: Switching,
    shortest_rest: int,
) -> None:
    """A start pays the last tier, unless it claims one that an earlier stop falls in.

    The latest stop is the one that counts. Where costs rise with the time off, it is also the best
    to claim. Where they fall, a stop in a dearer tier must bar the cheaper ones after it.
    """
    costs, lags = series_of(tiers, "cost", model.periods), [x["lag"] for x in tiers[1:]]
    last, elapsed = len(tiers) - 1, hours * np.arange(model.periods)

    def tier_after(time_off: Table) -> list[int]:
        found: list[int] = np.searchsorted(lags, time_off * (1 + TIME_TOLERANCE), "right").tolist()
        return found

    after_rest, since_t0 = tier_after(elapsed), tier_after(unit["time_down_t0"] + elapsed)
    rests = [
        [rest for rest in range(shortest_rest, model.periods) if after_rest[rest] == k]
        for k in range(last)
    ]
    claims = [
        model.add_series(f"tier{k + 1}", label, 0, 1, costs[k] - costs[last]) for k in range(last)
    ]
    for t in range(model.periods):
        first_tier = None if unit["unit_on_t0"] else since_t0[t]
        stops = [[switching.stop[t - rest] for rest in own if rest <= t] for own in rests]
        claimed = [[(columns[t], 1.0)] for columns in claims]
        claimed.append([(switching.start[t], 1), *((columns[t], -1) for columns in claims)])
        model.add_row(("tiers", label, t), claimed[last], lower=0)
        for k in range(last):
            backed = claimed[k] + times(-1, ones(stops[k]))
            model.add_row((f"rest{k + 1}", label, t), backed, upper=first_tier == k)
            for later in (j for j in range(k + 1, last + 1) if costs[j, t] < costs[k, t]):
                name = (f"bar{later + 1}", label, t)
                for column in stops[k]:
                    model.add_row(name, [*claimed[later], (column, 1)], upper=1)
                if first_tier == k:
                    model.add_row(name, claimed[later], upper=0)
