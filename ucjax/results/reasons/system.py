"""Periods in which all assets together cannot meet the load or the reserve."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.series import Entry, Table, one_series, series_of
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.results.reasons.needs import system_needs
from ucjax.results.reasons.reach import UnitReach
from ucjax.results.reasons.reason import largest, named, reason, with_the_rest
from ucjax.results.unit_table import UnitTable


class SystemCheck:
    """`others` [2, T] is the least and the most that plants and fleets can feed the grid."""

    def __init__(self, case: Entry, table: UnitTable, reach: UnitReach, others: Table) -> None:
        self.case, self.table, self.reach = case, table, reach
        self.names, soft = list(case["thermal_generators"]), case.get("shortfall_prices", {})
        self.reserves = one_series(case, "reserves", len(others[0])) * ("reserve" not in soft)
        # The range in which the thermal units' output must lie.
        self.least, self.most = system_needs(case) - others[::-1]

    def reasons(self) -> list[Entry]:
        reach, floor = self.reach, self.reach.floor.sum(0)
        missing = self.least - reach.cap.sum(0)
        no_reserve = np.maximum(self.least, floor) + self.reserves - reach.ceiling.sum(0)
        return [
            *self._shortage("capacity", "Supply", missing, reach.cap),
            *self._shortage(
                "reserve",
                "Spinning reserve",
                no_reserve * (missing <= SYSTEM_TOLERANCE),
                reach.ceiling,
            ),
            *self._surplus(floor - self.most),
        ] or list(self._swings())

    def _shortage(self, rule: str, what: str, sizes: Table, top: Table) -> Iterator[Entry]:
        """The rule named is the first that leaves a shortage: limits, initial state, ramps."""
        table, names = self.table, self.names
        available = table.high * ~table.is_barred
        unlocked = available * ~(self.reach.is_locked & ~table.on_t0[:, None])
        for t in largest(sizes):
            text = f"{what} is short by {{size}} in {{period}}"
            if sizes[t] - (available - top)[:, t].sum() > SYSTEM_TOLERANCE:
                out = named(names, table.high.max(1) - available[:, t])
                text += ", with all that is available at its maximum"
                text += "; out or derated: {assets}." if out else " ({assets})."
                kind, assets = rule, out or named(names, available[:, t])
            elif sizes[t] - (unlocked - top)[:, t].sum() > SYSTEM_TOLERANCE:
                text += ", since the initial state keeps {assets} off for the minimum down time."
                kind, assets = "initial_state", named(names, (available - unlocked)[:, t])
            else:
                text += ", since ramp, start-up or shut-down limits hold back {assets}."
                kind, assets = "ramp", named(names, (unlocked - top)[:, t])
            yield with_the_rest(reason(kind, t, sizes[t], assets, text), sizes)

    def _surplus(self, sizes: Table) -> Iterator[Entry]:
        table, plants = self.table, self.case.get("renewable_generators", {})
        stays_on = table.has_duty | (self.reach.is_locked & table.on_t0[:, None])
        by_duty, by_time = (
            (table.low * on).sum(0) - self.most for on in (table.has_duty, stays_on)
        )
        for t in largest(sizes):
            assets = named(self.names, self.reach.floor[:, t])
            if by_duty[t] > SYSTEM_TOLERANCE:
                least = series_of(list(plants.values()), "power_output_minimum", len(sizes))
                assets += named(list(plants), least[:, t])
                rule, cause = "minimum_output", "at the minimum output of what must run: {assets}"
            elif by_time[t] > SYSTEM_TOLERANCE:
                rule, cause = "initial_state", "since the initial state keeps {assets} on"
            else:
                rule, cause = "ramp", "since {assets} cannot ramp down in time"
            text = f"Supply is over the load by {{size}} in {{period}}, {cause}."
            yield with_the_rest(reason(rule, t, sizes[t], assets, text), sizes)

    def _swings(self) -> Iterator[Entry]:
        table, reach = self.table, self.reach
        rise = np.maximum(table.up[:, None], table.start_cap[:, 1:] * ~reach.must_run[:, :-1])
        fall = np.maximum(table.down[:, None], table.stop_cap[:, :-1] * ~reach.must_run[:, 1:])
        rising = (self.least + self.reserves)[1:] - self.most[:-1]
        for change, asked, room, top in (
            ("output plus reserve must rise", rising, rise, reach.ceiling[:, 1:]),
            ("output must fall", self.least[:-1] - self.most[1:], fall, reach.cap[:, :-1]),
        ):
            sizes = asked - np.minimum(room, top).sum(0)
            for t in largest(sizes):
                text = (
                    f"Ramps are short by {{size}} in {{period}}: thermal {change} by "
                    f"{asked[t]:,.6g} MW from the period before. Too slow: {{assets}}."
                )
                assets = named(self.names, (top - room)[:, t])
                found = reason("ramp", t + 1, sizes[t], assets, text)
                yield with_the_rest(found, np.append(0, sizes))
