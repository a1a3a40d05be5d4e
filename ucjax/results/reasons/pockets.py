"""Sets of buses that cannot get their load, or be rid of what they must produce.

What a set of buses lacks must cross its border, and no line carries more than its limit. That is
a proof whatever the reactances. Minimum cuts only suggest the sets: each is then checked by itself.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ucjax.audit.network import overload_prices
from ucjax.audit.power_flow import power_flow_of
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.series import UNLIMITED, Entry, Table, contingencies_of, series_of
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.results.buses import bus_numbers
from ucjax.results.reasons.min_cut import starved_groups
from ucjax.results.reasons.needs import bus_needs, link_table
from ucjax.results.reasons.reason import MOST_PER_RULE, named, reason

# Cuts are sought in the periods with the most to move, and checked in all.
MOST_PERIODS = 48
MOST_LINE_PERIODS = 50_000
# Of the emergency limits. A border that fails after a loss also fails, whole, at some such share.
SHARES_AFTER_A_LOSS = (0.5, 0.75, 0.9)


class _Miss(NamedTuple):
    size: float
    period: int
    buses: Table
    lines: Table  # that cross the border, but for a lost one
    outage: int | None


def pocket_reasons(case: Entry, outputs: Table) -> list[Entry]:
    """`outputs` [2, assets, T] is the least and the most that each asset can feed the grid."""
    if "buses" not in case:
        return []
    return [*_Pockets(case, outputs, sign=1).reasons(), *_Pockets(case, outputs, sign=-1).reasons()]


class _Pockets:
    """With a `sign` of 1 power must get in, and with -1 it must get out."""

    def __init__(self, case: Entry, outputs: Table, sign: int) -> None:
        self._case, self._sign, periods = case, sign, int(case["time_periods"])
        assets = [x for group in GROUPS for x in case.get(group, {}).values()]
        self._asset_bus, self._output = bus_numbers(case, assets), outputs[int(sign > 0)]
        self._need = sign * bus_needs(case)[int(sign < 0)]  # [Z, T] that must cross to each bus
        np.subtract.at(self._need, self._asset_bus, sign * self._output)

        self._links, self._grid = link_table(case), power_flow_of(case)
        lines, is_hard = case.get("lines", {}), np.isinf(overload_prices(case, "lines")[:, 0])
        entries: list[Entry] = [
            x if hard else {} for x, hard in zip(lines.values(), is_hard, strict=True)
        ]
        self._limit = series_of(entries, "limit", periods, UNLIMITED)
        emergency = series_of(entries, "emergency_limit", periods, np.nan)
        self._emergency = np.where(np.isnan(emergency), self._limit, emergency)
        lost = set(contingencies_of(case) if is_hard.any() else ())
        self._may_be_lost = np.array([name in lost for name in lines], bool)

    def reasons(self) -> list[Entry]:
        if not np.isfinite(self._need).all():  # a surplus has a price
            return []
        misses = self._misses(self._cuts(self._limit), after_a_loss=False)
        if not misses and self._may_be_lost.any():
            cuts = (x for k in SHARES_AFTER_A_LOSS for x in self._cuts(k * self._emergency))
            misses = self._misses([*self._weak_buses(), *cuts], after_a_loss=True)
        return [self._reason(miss) for miss in misses]

    def _cuts(self, limit: Table) -> Iterator[Table]:
        links, ends = self._links, self._grid.ends
        tails = np.concatenate([*ends.T, links.from_bus, links.to_bus])
        heads = np.concatenate([*ends.T[::-1], links.to_bus, links.from_bus])
        brought = (links.efficiency[:, None] * links.flows[1], -links.flows[0])
        capacity = np.concatenate([limit, limit, *(brought if self._sign > 0 else brought[::-1])])
        count = np.clip(MOST_LINE_PERIODS // max(len(limit), 1), 1, MOST_PERIODS)
        for t in np.argsort(-self._need.clip(min=0).sum(0), kind="stable")[:count]:
            yield from starved_groups(self._need[:, t], tails, heads, capacity[:, t])

    def _weak_buses(self) -> Table:
        """[buses, 1] those whose lines are too few without the strongest."""
        total, strongest = np.zeros((2, *self._need.shape))
        for buses in self._grid.ends.T:
            np.add.at(total, buses, self._emergency)
            np.maximum.at(strongest, buses, self._emergency * self._may_be_lost[:, None])
        is_weak = (self._need > total - strongest + SYSTEM_TOLERANCE) & (total > strongest)
        return np.argwhere(is_weak.any(1))

    def _misses(self, pockets: Iterable[Table], *, after_a_loss: bool) -> list[_Miss]:
        """The largest few, of which no two share a bus."""
        distinct = {pocket.tobytes(): pocket for pocket in pockets}.values()
        found = filter(None, (self._miss(pocket, after_a_loss) for pocket in distinct))
        kept: list[_Miss] = []
        for miss in sorted(found, key=lambda x: (-x.size, len(x.buses))):
            if len(kept) < MOST_PER_RULE and not any(
                np.isin(miss.buses, x.buses).any() for x in kept
            ):
                kept.append(miss)
        return kept

    def _miss(self, buses: Table, after_a_loss: bool) -> _Miss | None:
        is_inside = self._is_inside(buses)
        lines = np.flatnonzero(np.diff(is_inside[self._grid.ends])[:, 0])
        by_links = (self._sign * self._links.gains(is_inside)).max(0).sum(0)
        need, allowed = self._need[buses].sum(0) - by_links, SYSTEM_TOLERANCE * (1 + len(lines))
        if not after_a_loss:
            size = need - self._limit[lines].sum(0)
            miss = _Miss(size.max(), int(size.argmax()), buses, lines, None)
            return miss if miss.size > allowed else None
        sizes = need - (self._emergency[lines].sum(0) - self._emergency[lines])  # by lost line
        for i in np.argsort(-sizes.max(1), kind="stable"):
            is_enough = sizes[i].max() > allowed and self._may_be_lost[lines[i]]
            if is_enough and len(lines) > 1 and not self._grid.splits(lines[i]):
                rest = np.delete(lines, i)
                return _Miss(sizes[i].max(), int(sizes[i].argmax()), buses, rest, lines[i])
        return None

    def _is_inside(self, buses: Table) -> Table:
        return np.bincount(buses, minlength=len(self._need))

    def _reason(self, miss: _Miss) -> Entry:
        case, t, is_inside = self._case, miss.period, self._is_inside(miss.buses)
        buses, lines, links = (list(case.get(key, ())) for key in ("buses", "lines", "links"))
        crossing = is_inside[self._links.from_bus] != is_inside[self._links.to_bus]
        places: Entry = {
            "buses": [buses[i] for i in sorted(miss.buses, key=lambda i: -self._need[i, t])],
            "lines": [lines[i] for i in miss.lines],
            "links": [links[i] for i in np.flatnonzero(crossing)],
        }
        rule, what, limit = (
            ("import_limit", "Supply is short", "maximum")
            if self._sign > 0
            else ("export_limit", "Supply is over the load", "minimum")
        )
        text = f"{what} by {{size}} in {{period}} at bus{'es' * (len(miss.buses) > 1)} {{buses}}"
        if miss.outage is not None:
            places["outage"] = lines[miss.outage]
            text += " after the loss of line {outage}"
        names = [name for group in GROUPS for name in case.get(group, ())]
        assets = named(names, np.abs(self._output[:, t]) * is_inside[self._asset_bus])
        text += f", with the assets there at their {limit} ({{assets}})" * bool(assets)
        ways = [f"{kind}: {{{kind}}}" for kind in ("lines", "links") if places[kind]]
        way = "in" if self._sign > 0 else "out"
        text += (
            f". Every way {way} is at its limit ({'; '.join(ways)})."
            if ways
            else f". No line or link leads {way}."
        )
        return reason(rule, t, miss.size, assets, text, **places)
