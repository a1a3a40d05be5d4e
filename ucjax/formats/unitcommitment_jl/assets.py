"""UnitCommitment.jl's assets as ours. Its costs and ramps are per step, and ours per hour."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from ucjax.formats.case_rules import CURVE_SLACK
from ucjax.formats.findings import Feature, Findings, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.moving_curves import on_shared_points
from ucjax.formats.series import Table

_OFF = 1e-3  # MW; UnitCommitment.jl allows a unit that is off this much initial power
_ROUNDING = 1e-12  # relative; published files miss a limit in the last digit of an initial power

EXPANSION = Feature(
    "capacity expansion", "remove the candidates, or set their investment cost to 0"
)
_DAILY_LIMITS = Feature("daily limits on energy or starts", "set them to null")
_PAID_STORAGE = Feature("a negative cost of charging or discharging", "set it to 0")
_PARTLY_SOFT = Feature(
    "a penalty that is negative in only some periods", "give a high penalty in those"
)

# What the package's `repair!` does to every file that it reads.
_AS_THERE = "As in UnitCommitment.jl, "
_RAISED_LIMIT = _AS_THERE + "the start-up limit of {} was raised to the minimum output."
_RAISED_TIERS = _AS_THERE + "start-up costs or delays of {} were raised, so that none falls."
_RAISED_SLOPES = _AS_THERE + "falling slopes in the cost curve of {} were raised to the one before."
_EARLY_STARTS = (
    "A start of {} before the first start-up delay pays the first cost. In UnitCommitment.jl it "
    "pays the last."
)
_FREE_STARTS = (
    "No start of {} is held to the ramp-up limit. UnitCommitment.jl's default model spares only "
    "a start in period 1, so a later one can cost more there."
)


class Converter:
    def __init__(self, periods: int, step_minutes: float, findings: Findings) -> None:
        self._periods, self._per_hour, self._findings = periods, 60 / step_minutes, findings
        self._noted: dict[str, list[str]] = {}  # the units of each note

    def hourly(self, per_step: Any) -> Any:
        return compact(np.multiply(per_step, self._per_hour))

    def price_of(self, penalty: Any, rule: str) -> Any:
        """None for a negative penalty, which makes its rule hard."""
        if np.min(penalty) >= 0:
            return self.hourly(penalty)
        if np.max(penalty) >= 0:
            self._findings.unmodelled(_PARTLY_SOFT, rule)
        return None

    def unit(self, name: str, given: Document) -> Document:
        """Raises ValueError where its keys contradict each other."""
        status, power = given["Initial status (h)"], given["Initial power (MW)"]
        delays, costs = given["Startup delays (h)"], given["Startup costs ($)"]
        if status == 0:
            raise ValueError(
                "Initial status (h): expected hours on (above 0) or off (below 0), got 0"
            )
        if len(delays) != len(costs):
            raise ValueError(f"has {len(delays)} startup delays, but {len(costs)} startup costs")
        if (
            given["Maximum daily energy (MWh)"] is not None
            or given["Maximum daily starts"] is not None
        ):
            self._findings.unmodelled(_DAILY_LIMITS, name)
        unit: Document = self._curve(name, given) | {
            "time_up_minimum": given["Minimum uptime (h)"],
            "time_down_minimum": given["Minimum downtime (h)"],
            "unit_on_t0": int(status > 0),
            "time_up_t0": max(status, 0),
            "time_down_t0": max(-status, 0),
            "power_output_t0": 0 if status < 0 and abs(power) <= _OFF else power,
            "startup": self._tiers(name, delays, costs, given["Minimum downtime (h)"]),
        }
        low, high = unit["power_output_minimum"], unit["power_output_maximum"]
        for limit in (x for x in (low, high) if status > 0 and isinstance(x, float)):
            if math.isclose(power, limit, rel_tol=_ROUNDING):
                unit["power_output_t0"] = power = limit
        if status > 0 and isinstance(low, float) and not low <= power <= np.max(high):
            # As in real files. Only limits given per period leave the time before them free.
            unit["power_output_minimum"] = [low] * self._periods
        for key, theirs in (("up", "Ramp up"), ("down", "Ramp down")):
            if (limit := given[f"{theirs} limit (MW)"]) is not None:
                unit[f"ramp_{key}_limit"] = self.hourly(limit)
        for key in ("Startup", "Shutdown"):
            if (limit := given[f"{key} limit (MW)"]) is not None:
                unit[f"ramp_{key.lower()}_limit"] = limit
        if unit.get("ramp_startup_limit", math.inf) < np.max(low):
            unit["ramp_startup_limit"] = float(np.max(low))
            self._note(_RAISED_LIMIT, name)
        if given["Shutdown cost ($)"]:
            unit["shutdown_cost"] = given["Shutdown cost ($)"]
        unit |= self._commitment(given)
        return unit | self._first_start(name, unit)

    def _first_start(self, name: str, unit: Document) -> Document:
        """The package has no ramp row for a start in period 1, and a case has one rule for all
        starts. So where that row would bind, all are spared it, as in the package's validator."""
        low, high = (np.ravel(unit[f"power_output_{x}"]) for x in ("minimum", "maximum"))
        up, down = (unit.get(f"ramp_{x}_limit", math.inf) / self._per_hour for x in ("up", "down"))
        may_start = (
            not unit["unit_on_t0"]
            and unit["time_down_t0"] >= unit["time_down_minimum"]
            and unit.get("fixed_on", [None])[0] != 0
        )
        if not may_start or low[0] + up >= min(high[0], unit.get("ramp_startup_limit", math.inf)):
            return {}
        self._note(_FREE_STARTS, name)
        keys: Document = {"ramps_while_running_only": 1}
        # That spares stops too, so the shut-down limit takes over their ramp.
        if (last := low.max() + down) < min(high.max(), unit.get("ramp_shutdown_limit", math.inf)):
            keys["ramp_shutdown_limit"] = float(last)
        return keys

    def notes(self) -> list[str]:
        return [text.format(some_of(names)) for text, names in self._noted.items()]

    def _note(self, text: str, name: str) -> None:
        self._noted.setdefault(text, []).append(name)

    def _tiers(
        self, name: str, delays: list[float], costs: list[float], time_down: float
    ) -> list[Document]:
        step = 1 / self._per_hour
        lags = list(accumulate(delays, lambda before, x: x if x > before else before + step))
        rising = list(accumulate(costs, max))
        if (lags, rising) != (delays, costs):
            self._note(_RAISED_TIERS, name)
        if lags and lags[0] > max(time_down, step) and rising[0] < rising[-1]:
            self._note(_EARLY_STARTS, name)
        return [{"lag": a, "cost": b} for a, b in zip(lags, rising, strict=True)]

    def _with_rising_slopes(self, name: str, mw: Table, cost: Table) -> Table:
        """Both are [points, 1 or T]. A raised slope lifts all the points after it."""
        widths = np.diff(mw, axis=0)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            slopes = np.where(widths > 0, np.diff(cost, axis=0) / widths, np.nan)
            rises = np.nan_to_num(np.fmax.accumulate(slopes, axis=0) - slopes)
            if not (rises > CURVE_SLACK * abs(slopes)).any():
                return cost
            self._note(_RAISED_SLOPES, name)
            return np.vstack([cost[:1], cost[1:] + (rises * widths).cumsum(0)])

    def _commitment(self, given: Document) -> Document:
        must = np.broadcast_to(given["Must run?"], self._periods)
        fixed = given["Commitment status"] or [None] * self._periods
        keys: Document = {"must_run": 1} if must.all() else {}
        for t in np.flatnonzero(must) if not keys else ():
            if fixed[t] == 0:
                raise ValueError(
                    f"must run in period {t + 1}, where its commitment status is false"
                )
            fixed[t] = 1
        return keys | ({"fixed_on": fixed} if any(x is not None for x in fixed) else {})

    def _curve(self, name: str, given: Document) -> Document:
        points, prices = given["Production cost curve (MW)"], given["Production cost curve ($)"]
        if len(points) != len(prices):
            raise ValueError(f"its cost curve has {len(points)} outputs, but {len(prices)} costs")
        both = np.array(np.broadcast_arrays(*points, *prices))
        mw, cost = both[: len(points)], both[len(points) :]
        is_flat = np.diff(mw, axis=0) == 0
        if (np.diff(mw, axis=0) < 0).any() or np.diff(cost, axis=0)[is_flat].any():
            raise ValueError("Production cost curve (MW): must rise from each point to the next")
        cost = self._with_rising_slopes(name, mw, cost)
        limits = {"power_output_minimum": compact(mw[0]), "power_output_maximum": compact(mw[-1])}
        curves = list(zip(mw.T, cost.T, strict=True))
        knots, costs = on_shared_points(name, curves, self._findings)
        curve = [
            {"mw": float(x), "cost": self.hourly(y)} for x, y in zip(knots, costs, strict=True)
        ]
        return limits | {"piecewise_production": curve}

    def plant(self, low: Any, high: Any, cost: Any) -> Document:
        return {
            "power_output_minimum": compact(low),
            "power_output_maximum": compact(high),
            "cost": self.hourly(cost),
        }

    def storage(self, name: str, given: Document) -> Document:
        if np.any(given["Allow simultaneous charging and discharging"]):
            self._findings.note(
                "Storage never charges and discharges at once, though the file allows it."
            )
        costs = [given[f"{mode} cost ($/MW)"] for mode in ("Charge", "Discharge")]
        if min(map(np.min, costs)) < 0:
            self._findings.unmodelled(_PAID_STORAGE, name)
        charge_cost, discharge_cost = (self.hourly(np.maximum(cost, 0)) for cost in costs)
        # Its loss is a share per step: (1 - standing_loss) ** hours = 1 - loss factor.
        loss = compact(1 - np.subtract(1.0, given["Loss factor"]) ** self._per_hour)
        optional = {"charge_cost": charge_cost, "standing_loss": loss}
        most = np.full(self._periods, given["Maximum level (MWh)"], float)
        most[-1] = min(most[-1], given["Last period maximum level (MWh)"])
        return {
            **{
                f"{mode}_{end}": compact(given[f"{end.title()} {mode} rate (MW)"])
                for mode in ("charge", "discharge")
                for end in ("minimum", "maximum")
            },
            "energy_minimum": compact(given["Minimum level (MWh)"]),
            "energy_maximum": compact(most),
            "energy_t0": given["Initial level (MWh)"],
            "energy_final_minimum": given["Last period minimum level (MWh)"],
            "charge_efficiency": compact(given["Charge efficiency"]),
            "discharge_efficiency": compact(given["Discharge efficiency"]),
            "discharge_cost": discharge_cost,
            **{key: value for key, value in optional.items() if np.any(value)},
        }
