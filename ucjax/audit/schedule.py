"""Check a result document against its case document, and work out what it really costs."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Entry = dict[str, Any]
Series = NDArray[np.float64]

ASSET_TOLERANCE = 1e-4  # MW or MWh
SYSTEM_TOLERANCE = 1e-3  # MW
COST_TOLERANCE = 1e-6  # relative


@dataclass(frozen=True)
class Verdict:
    cost: float
    faults: list[str]


def audit(case: Entry, result: Entry) -> Verdict:
    """Every broken rule, including a misstated cost and a bound above the cost."""
    books = _Books(int(case["time_periods"]))
    for name, unit in case["thermal_generators"].items():
        books.add_unit(name, unit, result["thermal_generators"][name])
    for name, plant in case.get("renewable_generators", {}).items():
        books.add_plant(name, plant, result["renewable_generators"][name])
    for name, fleet in case.get("ev_fleets", {}).items():
        books.add_fleet(name, fleet, result["ev_fleets"][name])
    books.close(case)

    cost, faults = books.cost, books.faults
    allowed = COST_TOLERANCE * max(1, abs(cost))
    if not faults and not result.get("lower_bound", cost) <= cost + allowed:
        faults.append(f"result: the lower bound {result['lower_bound']} is above the cost {cost}")
    if not abs(result.get("cost", cost) - cost) <= allowed:
        faults.append(f"result: states a cost of {result.get('cost')}, but it costs {cost}")
    return Verdict(cost, faults)


def commitment_faults(case: Entry, result: Entry) -> list[str]:
    """The rules that the on/off series break by themselves, whatever the dispatch."""
    books = _Books(int(case["time_periods"]))
    for name, unit in case["thermal_generators"].items():
        books.add_commitment(name, unit, result["thermal_generators"][name])
    return books.faults


@dataclass
class _Books:
    periods: int
    cost: float = 0.0
    faults: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.supply, self.reserve = np.zeros((2, self.periods))

    def series(self, entry: Entry, key: str) -> Series:
        return np.full(self.periods, entry.get(key, 0), dtype=float)

    def forbid(self, name: str, rule: str, broken: ArrayLike) -> None:
        if periods := [str(t + 1) for t in np.flatnonzero(broken)]:
            listed = ", ".join(periods[:8]) + (", ..." if len(periods) > 8 else "")
            self.faults.append(f"{name}: {rule} in period{'s' * (len(periods) > 1)} {listed}")

    def limit(self, name: str, rule: str, excess: Series, allowed: float = ASSET_TOLERANCE) -> None:
        """Written so that NaN breaks the rule."""
        if not (worst := excess.max()) <= allowed:
            self.forbid(name, f"{rule} by up to {worst:.6g}", ~(excess <= allowed))

    def add_commitment(self, name: str, unit: Entry, schedule: Entry) -> NDArray[np.bool_]:
        flags = self.series(schedule, "on")
        on: NDArray[np.bool_] = flags == 1
        self.forbid(name, "'on' is neither 0 nor 1", ~on & (flags != 0))
        self.forbid(name, "is off but must run", ~on & bool(unit.get("must_run")))
        self._check_runs(name, unit, on)
        return on

    def add_unit(self, name: str, unit: Entry, schedule: Entry) -> None:
        on, power = self.add_commitment(name, unit, schedule), self.series(schedule, "power")
        low, was_on = unit["power_output_minimum"], bool(unit["unit_on_t0"])
        power_t0 = unit.get("power_output_t0", low) if was_on else 0.0
        lift = power - low * on
        rise = np.diff(lift, prepend=power_t0 - low * was_on)
        switch = np.diff(on.astype(int), prepend=was_on, append=on[-1])
        start_cap, stop_cap = (unit.get(f"ramp_{x}_limit", np.inf) for x in ("startup", "shutdown"))
        headroom = {
            "maximum output": unit["power_output_maximum"] * on - power,
            "ramp-up limit": unit.get("ramp_up_limit", np.inf) - rise,
            "start-up limit": np.where(switch[:-1] > 0, start_cap - power, np.inf),
            "shut-down limit": np.where(switch[1:] < 0, stop_cap - power, np.inf),
        }
        for rule, room in headroom.items():
            self.limit(name, f"exceeds its {rule}", -room)
        self.limit(name, "is under its minimum output", -lift)
        self.limit(name, "exceeds its ramp-down limit", -rise - unit.get("ramp_down_limit", np.inf))
        too_high_to_stop = switch[0] < 0 and power_t0 > stop_cap + ASSET_TOLERANCE
        self.forbid(name, "stops from above its shut-down limit", [too_high_to_stop])

        self.supply += power
        self.reserve += np.min(list(headroom.values()), axis=0).clip(min=0)
        self.cost += float(_hourly_cost(unit, power[on]).sum())

    def _check_runs(self, name: str, unit: Entry, on: NDArray[np.bool_]) -> None:
        """Walk the spells on and off: each but the last must be long enough, and starts cost."""
        state = bool(unit["unit_on_t0"])
        length, t = unit["time_up_t0" if state else "time_down_t0"], 0
        for is_on, spell in itertools.groupby(on.tolist()):
            if is_on != state:
                key = "time_up_minimum" if state else "time_down_minimum"
                if length < unit[key]:
                    rule = f"switches after {length:g} periods, under its {key} of {unit[key]:g},"
                    self.forbid(name, rule, np.arange(self.periods) == t)
                self.cost += _start_cost(unit, length) if is_on else 0
                state, length = is_on, 0
            periods = len(list(spell))
            length, t = length + periods, t + periods

    def add_plant(self, name: str, plant: Entry, schedule: Entry) -> None:
        power = self.series(schedule, "power")
        self.limit(name, "is under its minimum", self.series(plant, "power_output_minimum") - power)
        self.limit(name, "exceeds its maximum", power - self.series(plant, "power_output_maximum"))
        self.supply += power

    def add_fleet(self, name: str, fleet: Entry, schedule: Entry) -> None:
        charge, discharge = self.series(schedule, "charge"), self.series(schedule, "discharge")
        for mode, power in (("charge", charge), ("discharge", discharge)):
            least = np.where(power > ASSET_TOLERANCE, self.series(fleet, f"{mode}_minimum"), 0)
            self.limit(name, f"is under its {mode} minimum", least - power)
            most = self.series(fleet, f"{mode}_maximum")
            self.limit(name, f"exceeds its {mode} maximum", power - most)
        self.limit(name, "charges and discharges at once", np.minimum(charge, discharge))

        gained = fleet.get("charge_efficiency", 1) * charge - self.series(fleet, "driving_energy")
        spent = discharge / fleet.get("discharge_efficiency", 1)
        energy = fleet["energy_t0"] + (gained - spent).cumsum()
        least = self.series(fleet, "energy_minimum")
        final: Any = fleet.get("energy_final_minimum", fleet["energy_t0"])
        least[-1] = max(least[-1], final)
        self.limit(name, "is under its minimum energy", least - energy)
        self.limit(
            name, "exceeds its maximum energy", energy - self.series(fleet, "energy_maximum")
        )
        if "energy" in schedule:
            error = np.abs(self.series(schedule, "energy") - energy)
            self.limit(name, "misstates its energy", error, SYSTEM_TOLERANCE)

        self.supply += discharge - charge
        self.cost += fleet.get("discharge_cost", 0) * float(discharge.sum())

    def close(self, case: Entry) -> None:
        load = self.series(case, "demand") * (1 + case.get("loss_fraction", 0))
        self.limit("system", "supply misses the load", np.abs(self.supply - load), SYSTEM_TOLERANCE)
        missing = self.series(case, "reserves") - self.reserve
        self.limit("system", "spinning reserve is short", missing, SYSTEM_TOLERANCE)


def _hourly_cost(unit: Entry, power: Series) -> Series:
    if curve := unit.get("quadratic_production"):
        return np.polyval([curve["quadratic"], curve["linear"], curve["constant"]], power)
    mw, cost = zip(*((p["mw"], p["cost"]) for p in unit["piecewise_production"]), strict=True)
    return np.interp(power, mw, cost)


def _start_cost(unit: Entry, time_off: float) -> float:
    cost = 0.0
    for rank, tier in enumerate(sorted(unit.get("startup", []), key=lambda tier: tier["lag"])):
        if rank == 0 or tier["lag"] <= time_off:
            cost = tier["cost"]
    return cost
