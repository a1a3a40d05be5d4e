"""The most that each unit could earn at given prices, if it chose its own schedule.

Ramps are exact here, where the solver only prices them. Each open run carries its profit so far as
a concave function of its present output. With x the last output and y the present one,

    f[t](y) = price y - cost(y) + the most, over y - up <= x <= y + down, of
              f[t-1](x) + reserve price (min(ceiling, x + up) - y).

Runs that cannot beat a known profit are dropped.
"""

from typing import NamedTuple

import numpy as np

from ucjax.audit.schedule import hourly_cost
from ucjax.formats.series import Entry, Table, period_hours
from ucjax.model.tolerances import TIME_TOLERANCE
from ucjax.results.product_table import product_table
from ucjax.results.settlement.concave import Concave
from ucjax.results.settlement.room_worth import ProductWorth, RoomWorth, product_worth
from ucjax.results.unit_table import UnitTable, in_periods, unit_table

CHORDS = 24  # for a quadratic cost, with one more knot at the best output of each period
GROUP = 512  # units at a time; like ones, so that few are padded
SLACK = 1e-6  # MW


class _Runs(NamedTuple):
    unit: Table  # [rows]
    may_end_in: Table  # [rows] the first period in which the run is long enough
    profit: Concave

    def only(self, keep: Table) -> "_Runs":
        profit = Concave(*(x[keep] for x in self.profit))
        return _Runs(self.unit[keep], self.may_end_in[keep], profit)


def best_profits(
    case: Entry, energy: Table, reserve: Table, known: Table, product_prices: Table | None = None
) -> tuple[Table, Table]:
    """Each unit's best profit, or its `known` one if that is no less; and how many periods it can
    get through at all, which has meaning where `known` is minus infinity.

    `energy` is [T], or [N, T] where each unit has its own prices. `product_prices` is [Q, T].
    """
    units = list(case["thermal_generators"].values())
    order = np.argsort([len(unit.get("piecewise_production", range(CHORDS))) for unit in units])
    energy = np.broadcast_to(energy, (len(units), len(reserve)))
    profits, lasts = np.empty(len(units)), np.empty(len(units), int)
    hours, products = period_hours(case), product_table(case, "thermal_generators")
    for rows in np.array_split(order, -(-len(units) // GROUP)):
        worth = None
        if product_prices is not None and product_prices.any():
            worth = product_worth(products.only(rows), hours * product_prices, hours * reserve)
        search = _Search(case, [units[i] for i in rows], energy[rows], reserve, worth)
        profits[rows], lasts[rows] = search.run(known[rows])
    return profits, lasts


class _Search:
    def __init__(
        self,
        case: Entry,
        units: list[Entry],
        energy: Table,
        reserve: Table,
        worth: ProductWorth | None,
    ) -> None:
        hours, self.table = period_hours(case), unit_table(case, units)
        self.reserve_price = hours * reserve
        self.stop_cost = np.array([unit.get("shutdown_cost", 0) for unit in units])
        self.tier_costs, self.restart_tier, self.first_tier = _start_tiers(units, self.table, hours)
        self.knots, earned = _earnings(units, self.table, energy - reserve)
        width = np.diff(self.knots)
        slopes = hours * np.diff(earned) / np.maximum(width, SLACK)
        # A segment without width takes the slope of the next.
        backward = np.where(width > SLACK, slopes, -np.inf)[..., ::-1]
        slopes = np.maximum.accumulate(backward, -1)[..., ::-1]
        lowest = np.where(np.isfinite(slopes), slopes, np.inf).min(-1, keepdims=True)
        slopes = np.nan_to_num(np.maximum(slopes, lowest), posinf=0)
        self.slope, self.drops = slopes[..., 0], -np.diff(slopes)
        self.offset = hours * earned[..., 0] - self.slope * self.knots[..., 0]
        most = hours * earned.max(-1) + self.reserve_price * self.table.high
        self.worth, self.if_never_on = worth, np.zeros(len(units))
        if worth is not None:
            # Profits are counted from that of staying off, so running forgoes the offline reserve.
            while_off = worth.while_off * ~self.table.is_barred
            self.if_never_on, self.offset = while_off.sum(1), self.offset - while_off
            room = (self.table.high - self.table.low).clip(min=0)
            most += worth.up.of(room) + worth.down.of(room) - while_off
        most = np.where(self.table.has_duty, most, most.clip(0) * ~self.table.is_barred)
        self.most_later = most.sum(1, keepdims=True) - most.cumsum(1)  # earned after each period
        self.most_from = self.most_later + most

    def run(self, known: Table) -> tuple[Table, Table]:
        table, (count, periods) = self.table, self.table.low.shape
        everyone, lasts, known = np.arange(count), np.zeros(count, int), known - self.if_never_on
        ended = np.full((count, periods), -np.inf)  # the best profit if a run ends there
        never_on = np.where(
            table.on_t0, np.where(table.may_stop_at_once, -self.stop_cost, -np.inf), 0
        )
        initial = _flat(np.zeros(count), table.highest_t0, table.highest_t0)
        runs = _Runs(everyone, table.locked_periods - 1, initial).only(table.on_t0)
        for t in range(periods):
            costs = self.tier_costs[..., t]
            restart_cost = np.take_along_axis(costs, self.restart_tier[:, :t][:, ::-1], 1)
            restarts = (ended[:, :t] - restart_cost).max(1, initial=-np.inf)
            begun = np.maximum(restarts, never_on - costs[everyone, self.first_tier[:, t]])
            # A start is a step up from here that may also go down by any amount.
            foot = table.start_cap[:, t] - table.up
            fresh = _Runs(everyone, t + table.up_periods - 1, _flat(begun, foot, foot))
            # So is the first step from an unknown output.
            down = (table.down + (t == 0) * (table.highest_t0 - table.lowest_t0))[runs.unit]
            runs = _joined(runs, fresh.only(begun + self.most_from[:, t] > known + SLACK))
            down = np.pad(
                down, (0, len(runs.unit) - len(down)), constant_values=foot.max(initial=0)
            )

            if t + 1 < periods:
                is_cut = table.is_cut_after[:, t]
                ripe = (runs.may_end_in <= t) | is_cut[runs.unit]
                ending, profit = self._step(runs.only(ripe), t, down[ripe], stops=True)
                stop_cost = (self.stop_cost * ~is_cut)[ending.unit]
                np.maximum.at(ended[:, t], ending.unit, profit - stop_cost)
            runs, profit = self._step(runs, t, down, stops=False)
            ended[table.has_duty[:, t], :t] = never_on[table.has_duty[:, t]] = -np.inf
            survives = np.isfinite(never_on) | np.isfinite(ended).any(1)
            lasts += survives | np.isin(everyone, runs.unit)
            if t + 1 == periods:
                np.maximum.at(ended[:, t], runs.unit, profit)
            runs = runs.only(profit + self.most_later[runs.unit, t] > known[runs.unit] + SLACK)
        return self.if_never_on + np.max([known, never_on, ended.max(1)], axis=0), lasts

    def _step(self, runs: _Runs, t: int, down: Table, *, stops: bool) -> tuple[_Runs, Table]:
        """The runs that get through period t, and the best profit of each."""
        table, unit, price = self.table, runs.unit, self.reserve_price[t]
        up, ceiling = table.up[unit], table.high[unit, t]
        ceiling = np.minimum(ceiling, table.last_cap[unit, t]) if stops else ceiling
        cap = np.minimum(ceiling, table.stop_cap[unit, t]) if stops else ceiling
        # Reserve reaches up to the ceiling, or to one ramp above the last output.
        rate = np.full(len(unit), price)
        f = runs.profit.plus(rate * up, rate, (ceiling - up)[:, None], rate[:, None])
        if self.worth is None:
            f = f.best_within(up, down)
        else:
            f = _with_up_products(f, self.worth.up.at(unit, t), up, down, ceiling)
            f = _with_down_products(f, self.worth.down.at(unit, t), table.low[unit, t], ceiling)
        f = f.plus(
            self.offset[unit, t],
            self.slope[unit, t],
            self.knots[unit, t, 1:-1],
            self.drops[unit, t],
        )
        low, high = np.maximum(f.low, table.low[unit, t]), np.minimum(f.high, cap)
        runs = runs._replace(profit=f._replace(low=low, high=np.maximum(low, high)))
        runs = runs.only((low <= high + SLACK) & ~table.is_barred[unit, t])
        runs = runs._replace(profit=runs.profit.tidied())
        return runs, runs.profit.peak()[1]


def _with_up_products(
    f: Concave, worth: RoomWorth, up: Table, down: Table, ceiling: Table
) -> Concave:
    """`best_within`, where the room `min(ceiling, x + up) - y` also earns its worth.

    If the best x reaches the ceiling in one ramp, the room depends on y alone. If not, no x beyond
    that reach is of use, and the room depends on the step alone.
    """
    f = f.tidied()
    reaches = f.peak()[0] + up >= ceiling
    sizes, none = np.minimum(worth.sizes, (up + down)[:, None]), np.zeros(len(up))
    by_step, by_output = (worth.rates * x[:, None] for x in (~reaches, reaches))
    step = Concave((by_step * sizes).sum(1), none, up[:, None] - sizes, by_step, -down, up)
    f = f._replace(high=np.where(reaches, f.high, np.minimum(f.high, ceiling - up)))
    at_most = (by_output * sizes).sum(1)
    return f.convolved(step).plus(at_most, none, ceiling[:, None] - sizes, by_output)


def _with_down_products(f: Concave, worth: RoomWorth, low: Table, ceiling: Table) -> Concave:
    rate, knots = worth.rates.sum(1), np.minimum(low[:, None] + worth.sizes, ceiling[:, None])
    return f.plus(-rate * low, rate, knots, worth.rates)


def _flat(value: Table, low: Table, high: Table) -> Concave:
    none = np.empty((len(value), 0))
    return Concave(value, np.zeros(len(value)), none, none, low, high)


def _joined(old: _Runs, new: _Runs) -> _Runs:
    blank = np.zeros((len(new.unit), old.profit.knots.shape[1]))
    pairs = zip(old.profit, new.profit._replace(knots=blank, drops=blank), strict=True)
    profit = Concave(*map(np.concatenate, pairs))
    return _Runs(np.append(old.unit, new.unit), np.append(old.may_end_in, new.may_end_in), profit)


def _earnings(units: list[Entry], table: UnitTable, prices: Table) -> tuple[Table, Table]:
    """Outputs [N, T, K] between which the hourly profit is straight, and the profit at each."""
    count = max(2, *(len(unit.get("piecewise_production", range(CHORDS + 2))) for unit in units))
    knots, earned = np.empty((2, len(units), count, prices.shape[1]))
    for i, (unit, price) in enumerate(zip(units, prices, strict=True)):
        low, high = table.low[i], np.maximum(table.low[i], table.high[i])
        if curve := unit.get("quadratic_production"):
            best = (price - curve["linear"]) / np.maximum(np.multiply(2, curve["quadratic"]), 1e-30)
            outputs = np.sort([*np.linspace(low, high, count - 1), best], axis=0)
        else:
            outputs = np.full((count, 1), np.inf)
            points = unit["piecewise_production"]
            outputs[: max(len(points) - 1, 1), 0] = [0, *(point["mw"] for point in points[1:-1])]
        knots[i] = outputs.clip(low, high)
        earned[i] = price * knots[i] - hourly_cost(unit, knots[i])
    return knots.swapaxes(1, 2), earned.swapaxes(1, 2)


def _start_tiers(units: list[Entry], table: UnitTable, hours: float) -> tuple[Table, Table, Table]:
    """The cost [N, K + 1, T] of a start in each tier and period; the last tier is never allowed.

    Then the tier [N, T] after `column` periods off; and in period `column`, if never on before.
    """
    period = np.arange(table.low.shape[1])
    count = max(1, *(len(unit.get("startup", ())) for unit in units))
    costs, tiers = (
        np.zeros((len(units), count + 1, len(period))),
        np.zeros((2, *table.low.shape), int),
    )
    costs[:, count] = np.inf
    for i, unit in enumerate(units):
        time_off = (hours * period + [[0], [unit["time_down_t0"]]]) * (1 + TIME_TOLERANCE)
        for rank, tier in enumerate(sorted(unit.get("startup", []), key=lambda tier: tier["lag"])):
            costs[i, rank], tiers[:, i][tier["lag"] <= time_off] = tier["cost"], rank
        rest = max(in_periods(unit["time_down_minimum"], hours).item(), 1)
        tiers[0, i, period < rest] = count
        tiers[1, i, period < (rest if table.on_t0[i] else table.locked_periods[i])] = count
    return costs, tiers[0], tiers[1]
