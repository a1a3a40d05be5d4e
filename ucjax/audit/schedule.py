"""Check a result document against its case document, and work out what it really costs."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ucjax.audit.books import Account, Accounts, Books, Entry, Flags, Series
from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.network import NetworkState, check_network
from ucjax.audit.reserve_products import Cover, check_products, durations_of
from ucjax.audit.sessions import check_sessions
from ucjax.audit.storage import check_fleet
from ucjax.model.tolerances import (
    ASSET_TOLERANCE,
    BUDGET_TOLERANCE,
    COST_TOLERANCE,
    SYSTEM_TOLERANCE,
    TIME_TOLERANCE,
)


@dataclass(frozen=True)
class Verdict:
    cost: float
    faults: list[str]
    accounts: Accounts
    load: Series  # with losses
    supply: Series  # less what links lose
    reserve: Series  # toward the plain `reserves`
    used: dict[str, float]  # by budget
    network: NetworkState | None
    products: dict[str, Cover]  # by reserve product


def audit(case: Entry, result: Entry) -> Verdict:
    """Every broken rule, including a misstated cost and a bound above the cost."""
    case = with_plain_costs(case)
    books = _Checks(int(case["time_periods"]), _period_hours(case))

    def check_any_fleet(name: str, fleet: Entry, schedule: Entry) -> Account:
        if "sessions" in fleet:
            return check_sessions(books, name, fleet, schedule, durations_of(case, name))
        return check_fleet(books, name, fleet, schedule)

    checks: dict[str, Callable[[str, Entry, Entry], Account]] = {
        "thermal_generators": books.check_unit,
        "renewable_generators": books.check_plant,
        "ev_fleets": check_any_fleet,
    }
    accounts = {
        group: {
            name: check(name, x, result[group][name]) for name, x in case.get(group, {}).items()
        }
        for group, check in checks.items()
    }
    products, accounts = check_products(books, case, result, accounts)
    everyone = [account for group in accounts.values() for account in group.values()]
    supply = sum((x.power for x in everyone), np.zeros(books.periods))
    reserve = sum((x.reserve for x in everyone), np.zeros(books.periods))
    cost = sum(x.cost for x in everyone) + sum(x.cost for x in products.values())
    if "buses" in case:
        supplied = (
            (case[g][name]["bus"], x.power) for g in accounts for name, x in accounts[g].items()
        )
        network, network_cost = check_network(books, case, result, supplied)
        load, supply = network.load.sum(0), supply + network.link_injection.sum(0)
        cost += network_cost + books.check_reserve(case, result, reserve)
    else:
        network, load = None, books.series(case, "demand") * (1 + case.get("loss_fraction", 0))
        cost += books.check_balance(case, result, load, supply) + books.check_reserve(
            case, result, reserve
        )
    generated = {name: x.generated for group in accounts.values() for name, x in group.items()}
    stated = result.get("budgets", {})
    used = {
        name: books.check_budget(name, budget, generated, stated.get(name, {}))
        for name, budget in case.get("budgets", {}).items()
    }

    faults, allowed = books.faults, COST_TOLERANCE * max(1, abs(cost))
    if not faults and not result.get("lower_bound", cost) <= cost + allowed:
        faults.append(f"result: the lower bound {result['lower_bound']} is above the cost {cost}")
    if not abs(result.get("cost", cost) - cost) <= allowed:
        faults.append(f"result: states a cost of {result.get('cost')}, but it costs {cost}")
    return Verdict(float(cost), faults, accounts, load, supply, reserve, used, network, products)


def commitment_faults(case: Entry, result: Entry) -> list[str]:
    """The rules that the on/off series break by themselves, whatever the dispatch."""
    books = _Checks(int(case["time_periods"]), _period_hours(case))
    for name, unit in with_plain_costs(case)["thermal_generators"].items():
        books.check_commitment(name, unit, result["thermal_generators"][name])
    return books.faults


def switching_cost(case: Entry, unit: Entry, schedule: Entry) -> float:
    """Of the starts and stops of a unit with plain costs."""
    books = _Checks(int(case["time_periods"]), _period_hours(case))
    return books.check_commitment("", unit, schedule)[1]


def budget_tolerance(budget: Entry, horizon_hours: float) -> float:
    """By how much the use may miss a limit."""
    largest_weight: float = max(abs(weight) for weight in budget["per_mwh"].values())
    return BUDGET_TOLERANCE * largest_weight * horizon_hours


def _period_hours(case: Entry) -> float:
    return float(case.get("period_minutes", 60) / 60)


class _Checks(Books):
    def check_commitment(self, name: str, unit: Entry, schedule: Entry) -> tuple[Flags, float]:
        """Also returns the cost of the starts and stops."""
        flags, fixed = self.series(schedule, "on"), self.series(unit, "fixed_on", np.nan)
        on: Flags = flags == 1
        is_lost, is_out = self.is_lost(unit), self.is_out(unit)
        self.forbid(name, "'on' is neither 0 nor 1", ~on & (flags != 0))
        self.forbid(name, "is off but must run", ~on & ~is_out & bool(unit.get("must_run")))
        self.forbid(name, "is on during an outage", on & is_out)
        self.forbid(name, "is off but fixed on", ~on & ~is_lost & (fixed == 1))
        self.forbid(name, "is on but fixed off", on & (fixed == 0))
        return on, self._check_runs(name, unit, on[~is_lost])

    def check_unit(self, name: str, unit: Entry, schedule: Entry) -> Account:
        on, switching_cost = self.check_commitment(name, unit, schedule)
        power = self.series(schedule, "power")
        low, was_on = self.series(unit, "power_output_minimum"), bool(unit["unit_on_t0"])
        power_t0 = unit.get("power_output_t0", low[0]) if was_on else 0.0
        is_known = power_t0 != "unknown"
        power_t0 = power_t0 if is_known else 0.0
        switch = np.diff(on.astype(int), prepend=was_on, append=on[-1])
        is_lost = self.is_lost(unit)
        switch[:-1][is_lost] = 0
        starts, stops = switch[:-1] > 0, switch[:-1] < 0

        # A start ramps up from the minimum, and a stop down to it.
        rise = np.diff(power, prepend=power_t0) - starts * low + stops * np.append(low[0], low[:-1])
        exempt = is_lost | ((starts | stops) & bool(unit.get("ramps_while_running_only")))
        exempt[0] |= not is_known
        up, down = (
            np.where(exempt, np.inf, self.hours * unit.get(f"ramp_{way}_limit", np.inf))
            for way in ("up", "down")
        )
        start_cap, stop_cap = (unit.get(f"ramp_{x}_limit", np.inf) for x in ("startup", "shutdown"))
        headroom = {
            "maximum output": self.series(unit, "power_output_maximum") * on - power,
            "ramp-up limit": np.where(on, up - rise, np.inf),
            "start-up limit": np.where(starts, start_cap - power, np.inf),
            "shut-down limit": np.where(switch[1:] < 0, stop_cap - power, np.inf),
        }
        for rule, room in headroom.items():
            self.limit(name, f"exceeds its {rule}", -room)
        self.limit(name, "is under its minimum output", low * on - power)
        self.limit(name, "exceeds its ramp-down limit", -rise - down)
        too_high_to_stop = stops[0] and is_known and power_t0 > stop_cap + ASSET_TOLERANCE
        self.forbid(name, "stops from above its shut-down limit", [too_high_to_stop])

        reserve = np.min(list(headroom.values()), axis=0).clip(min=0)
        cost = switching_cost + self.hours * float(hourly_cost(unit, power)[on].sum())
        return Account(power, reserve, cost, self.energy(power), switching_cost)

    def _check_runs(self, name: str, unit: Entry, on: Flags) -> float:
        """Walk the spells on and off: each but the last must be long enough, and switches cost."""
        state, cost = bool(unit["unit_on_t0"]), 0.0
        length, t = unit["time_up_t0" if state else "time_down_t0"], 0
        for is_on, spell in itertools.groupby(on.tolist()):
            if is_on != state:
                key = "time_up_minimum" if state else "time_down_minimum"
                if (reached := length * (1 + TIME_TOLERANCE)) < unit[key]:
                    rule = f"switches after {length:g} h, under its {key} of {unit[key]:g},"
                    self.forbid(name, rule, np.arange(self.periods) == t)
                cost += _start_cost(unit, reached, t) if is_on else unit.get("shutdown_cost", 0)
                state, length = is_on, 0
            periods = len(list(spell))
            length, t = length + periods * self.hours, t + periods
        return cost

    def check_plant(self, name: str, plant: Entry, schedule: Entry) -> Account:
        power = self.series(schedule, "power")
        self.limit(name, "is under its minimum", self.series(plant, "power_output_minimum") - power)
        self.limit(name, "exceeds its maximum", power - self.series(plant, "power_output_maximum"))
        cost = self.hours * float(self.series(plant, "cost") @ power)
        return Account(power, 0 * power, cost, self.energy(power))

    def check_budget(
        self, name: str, budget: Entry, generated: dict[str, float], stated: Entry
    ) -> float:
        """Returns the use. Written so that NaN breaks the rules."""
        used = float(sum(weight * generated[asset] for asset, weight in budget["per_mwh"].items()))
        allowed = budget_tolerance(budget, self.periods * self.hours)
        for limit, sign, side in (("maximum", 1, "over"), ("minimum", -1, "under")):
            if limit in budget and not (excess := sign * (used - budget[limit])) <= allowed:
                self.faults.append(
                    f"budget {name}: uses {used:.9g}, which is {excess:.6g} {side} its {limit} "
                    f"of {budget[limit]:.9g}"
                )
        if "used" in stated and not abs(stated["used"] - used) <= allowed:
            self.faults.append(
                f"budget {name}: states a use of {stated['used']:.9g}, but it uses {used:.9g}"
            )
        return used

    def check_balance(self, case: Entry, result: Entry, load: Series, supply: Series) -> float:
        """Of a case without buses. Returns the cost of the shortfalls."""
        unserved, cost = self._shortfall(case, result, "unserved", load - supply)
        surplus, more = self._shortfall(case, result, "surplus", supply - load)
        self.limit("system", "sheds more than the load", unserved - load.clip(min=0))
        error = np.abs(supply + unserved - surplus - load)
        self.limit("system", "supply misses the load", error, SYSTEM_TOLERANCE)
        return cost + more

    def check_reserve(self, case: Entry, result: Entry, reserve: Series) -> float:
        """Returns the cost of the shortfall."""
        missing = self.series(case, "reserves") - reserve
        short, cost = self._shortfall(case, result, "reserve", missing)
        self.limit("system", "spinning reserve is short", missing - short, SYSTEM_TOLERANCE)
        return cost

    def _shortfall(
        self, case: Entry, result: Entry, row: str, found: Series
    ) -> tuple[Series, float]:
        """As stated, or else as `found`; and its cost. Only what the case prices is allowed."""
        prices = case.get("shortfall_prices", {})
        short = self.series(result.get("shortfalls", {}), row, found.clip(min=0)) * (row in prices)
        self.limit("system", "states a negative shortfall", -short)
        return short, self.hours * float(self.series(prices, row) @ short)


def hourly_cost(unit: Entry, power: Series) -> Series:
    """Of a unit that is on. The last axis of `power` is time."""
    if curve := unit.get("quadratic_production"):
        cost: Series = (curve["quadratic"] * power + curve["linear"]) * power + curve["constant"]
        return cost
    points = unit["piecewise_production"]
    cost = np.zeros_like(power) + points[0]["cost"]
    for a, b in itertools.pairwise(points):
        share = ((power - a["mw"]) / (b["mw"] - a["mw"])).clip(0, 1)
        cost += share * np.subtract(b["cost"], a["cost"])
    return cost


def _start_cost(unit: Entry, time_off: float, period: int) -> float:
    cost = 0.0
    for rank, tier in enumerate(sorted(unit.get("startup", []), key=lambda tier: tier["lag"])):
        if rank == 0 or tier["lag"] <= time_off:
            cost = tier["cost"]
    return float(np.asarray(cost)[period] if np.ndim(cost) else cost)
