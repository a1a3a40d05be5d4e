"""PyPSA's generators as thermal units and plants."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.findings import Feature, Findings, compact, is_constant
from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.model import Component

_VARYING = Feature(
    "start-up costs, shut-down costs or ramp limits that vary in time", "give one value for each"
)
_CONSUMING = Feature(
    "a generator that consumes, or has a sign, and is committable or has ramps or a quadratic cost",
    "make it a plain generator with a linear cost",
)
_MODULAR = Feature("commitment of modules (p_nom_mod)", "add a generator for each module")


def was_on(generator: Component) -> bool:
    """Time off wins, since up_time_before is 1 unless it is set."""
    return bool(generator["down_time_before"] <= 0 < generator["up_time_before"])


def _outruns_p_nom(generator: Component) -> bool:
    """Of a ramp limit and its limit at a start or a stop, PyPSA takes an unset one for 1 if the
    other is set. That binds only where the output can change by more than p_nom."""
    least = 0 if generator["committable"] else np.min(generator["p_min_pu"])
    most = np.max(generator["p_max_pu"])
    return bool(most - least > 1 or np.any(generator["p_init"] > generator["p_nom"]))


def is_unit(generator: Component) -> bool:
    """The others need only limits and a price in each period, as a plant has."""
    limits = (
        ("up", "down", "start_up", "shut_down") if _outruns_p_nom(generator) else ("up", "down")
    )
    has_ramps = not all(np.isnan(generator[f"ramp_limit_{x}"]).all() for x in limits)
    return bool(
        generator["committable"] or has_ramps or np.any(generator["marginal_cost_quadratic"])
    )


class Generators:
    def __init__(self, hours: float, cost_scale: NDArray[np.float64], findings: Findings) -> None:
        self._hours, self._scale, self._findings = hours, cost_scale, findings
        self.cheaper_than_pypsa, self.never_on = list[str](), list[str]()

    def plant(self, generator: Component) -> Document:
        sign, (low, high) = generator["sign"], self._limits(generator)
        if not sign:
            return self._findings.problem(generator.place, "sign: expected 1 or -1, got 0")
        low, high = (low * sign, high * sign)[:: 1 if sign > 0 else -1]
        plant = {"power_output_minimum": compact(low), "power_output_maximum": compact(high)}
        if np.any(cost := generator["marginal_cost"]):
            plant["cost"] = compact(cost * self._scale / sign)
        return plant

    def unit(self, generator: Component) -> Document:
        (low, high), is_committable = self._limits(generator), generator["committable"]
        if generator["sign"] != 1 or min(low.min(), high.min()) < 0:
            self._findings.unmodelled(_CONSUMING, generator.name)
        if is_committable and generator["p_nom_mod"] > 0:
            self._findings.unmodelled(_MODULAR, generator.name)
        for t in np.flatnonzero((low > high) & (not is_committable))[:1]:
            cause = f"is not committable, but p_min_pu is above p_max_pu in snapshot {t + 1}"
            self._findings.problem(generator.place, cause)
        costs = {
            "quadratic": generator["marginal_cost_quadratic"],
            "linear": generator["marginal_cost"],
            "constant": generator["stand_by_cost"] * is_committable,
        }
        unit = {
            "power_output_minimum": compact(low.clip(min=0)),
            "power_output_maximum": compact(high.clip(min=0)),
            "quadratic_production": {key: compact(x * self._scale) for key, x in costs.items()},
            **(self._switching(generator) if is_committable else self._always_on()),
        }
        if is_committable and (high < low).all():
            unit["power_output_maximum"] = [0.0] * len(low)  # as a case spells such an outage
            self.never_on.append(generator.name)
        if is_committable and np.any(runs := np.broadcast_to(generator["p_set"] > 0, len(low))):
            unit["fixed_on"] = [1 if x else None for x in runs]
        if ramps := self._ramps(generator, low):
            unit |= ramps | {"ramps_while_running_only": 1}
        if ramps and unit["unit_on_t0"]:
            power = self._constant(generator, "p_init")
            unit["power_output_t0"] = "unknown" if np.isnan(power) else power
            if power < low[0] or power > high[0]:  # limits by period leave the time before free
                unit["power_output_minimum"] = low.tolist()
        return unit

    def _limits(self, generator: Component) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        low, high, fixed = (
            np.full(len(self._scale), x, float)
            for x in (generator["p_min_pu"], generator["p_max_pu"], generator["p_set"])
        )
        low, high = low * generator["p_nom"], high * generator["p_nom"]
        is_off = (fixed == 0) & (low > 0) & generator["committable"]
        for t in np.flatnonzero(((fixed < low - 1e-9) | (fixed > high + 1e-9)) & ~is_off)[:1]:
            cause = f"p_set is {fixed[t]:g} in snapshot {t + 1}; expected {low[t]:g} to {high[t]:g}"
            self._findings.problem(generator.place, cause)
        is_free = np.isnan(fixed)
        return np.where(is_free | is_off, low, fixed), np.where(is_free, high, fixed)

    def _always_on(self) -> Document:
        times = {"time_up_minimum": 0, "time_down_minimum": 0, "time_down_t0": 0}
        return times | {"unit_on_t0": 1, "time_up_t0": self._hours, "must_run": 1}

    def _switching(self, generator: Component) -> Document:
        """PyPSA counts snapshots. A unit with no time in either state has long been off."""
        up, down, on_for, off_for = (
            self._constant(generator, x) * self._hours
            for x in ("min_up_time", "min_down_time", "up_time_before", "down_time_before")
        )
        on = was_on(generator)
        unit: Document = {
            "time_up_minimum": up,
            "time_down_minimum": down,
            "unit_on_t0": int(on),
            "time_up_t0": on_for if on else 0,
            "time_down_t0": 0 if on else off_for or max(down, self._hours),
        }
        if cost := self._constant(generator, "start_up_cost"):
            unit["startup"] = [{"lag": 0, "cost": cost}]
        if cost := self._constant(generator, "shut_down_cost"):
            unit["shutdown_cost"] = cost
        return unit

    def _ramps(self, generator: Component, low: NDArray[np.float64]) -> Document:
        ramps = {}
        for way, switch, ours in (("up", "start_up", "startup"), ("down", "shut_down", "shutdown")):
            ramp, jump = (self._constant(generator, f"ramp_limit_{x}") for x in (way, switch))
            if _outruns_p_nom(generator) and not (np.isnan(ramp) and np.isnan(jump)):
                ramp, jump = (1 if np.isnan(x) else x for x in (ramp, jump))
            if np.isfinite(ramp):
                ramps[f"ramp_{way}_limit"] = ramp * generator["p_nom"] / self._hours
            if generator["committable"] and np.isfinite(jump):
                ramps[f"ramp_{ours}_limit"] = jump * generator["p_nom"]
            # In PyPSA the row for a start also sets a least output before a stop, and vice versa.
            least = ((1 if np.isnan(jump) else jump) - ramp) * generator["p_nom"]
            if generator["committable"] and least > low.min() + 1e-9:
                self.cheaper_than_pypsa.append(generator.name)
        return ramps

    def _constant(self, generator: Component, attribute: str) -> Any:
        if not is_constant(generator[attribute]):
            self._findings.unmodelled(_VARYING, generator.name)
        return float(np.ravel(generator[attribute])[0])
