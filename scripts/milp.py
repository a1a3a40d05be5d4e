"""A tight unit-by-unit MILP of a case document, on HiGHS. For tests and benchmarks only.

Three binaries per unit and period, turn-on and turn-off inequalities for the minimum times, one
indicator per start-up tier, and cost segments bounded by the commitment. A quadratic cost is
replaced by tangents, which lie under it, so the MILP's bound holds for the true problem.
Start-up costs must not fall with time off.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

Entry = dict[str, Any]
Terms = list[tuple[int, float]]
Switching = tuple[list[int], list[int], list[int]]  # the columns for on, start and stop


@dataclass(frozen=True)
class Outcome:
    bound: float  # infinite if the case is infeasible
    result: Entry | None  # the best schedule, laid out as in a result file
    seconds: float


class Model:
    """`commitment` fixes each unit's on/off series, which leaves only the dispatch."""

    def __init__(
        self, case: Entry, *, tangents: int = 8, commitment: dict[str, list[int]] | None = None
    ) -> None:
        self._case, self._tangents, self._periods = case, tangents, case["time_periods"]
        self._hours = case.get("period_minutes", 60) / 60
        self._columns: list[tuple[float, float, float, bool]] = []
        self._rows: list[tuple[Terms, float, float]] = []
        self._supply: list[Terms] = [[] for _ in range(self._periods)]
        self._reserve: list[Terms] = [[] for _ in range(self._periods)]
        self._outputs: dict[tuple[str, str, str], list[Terms]] = {}
        for name, unit in case["thermal_generators"].items():
            self._add_unit(name, unit, commitment[name] if commitment else None)
        for name, plant in case.get("renewable_generators", {}).items():
            self._add_plant(name, plant)
        for name, fleet in case.get("ev_fleets", {}).items():
            self._add_fleet(name, fleet)
        self._uses = [self._use(budget) for budget in case.get("budgets", {}).values()]
        self._first_budget_row = len(self._rows)
        for use, budget in zip(self._uses, case.get("budgets", {}).values(), strict=True):
            self._row(use, budget.get("minimum", -math.inf), budget.get("maximum", math.inf))
        load = self._series(case, "demand") * (1 + case.get("loss_fraction", 0))
        self._add_shortfalls(case.get("shortfall_prices", {}), load)
        for t, reserve in enumerate(self._series(case, "reserves")):  # the last rows
            self._row(self._supply[t], load[t], load[t])
            self._row(self._reserve[t], lower=reserve)

    def solve(
        self,
        *,
        gap: float = 1e-6,
        time_limit: float = math.inf,
        seed: int = 0,
        good_enough: Callable[[Entry], bool] | None = None,
    ) -> Outcome:
        """Stops at the first schedule that is `good_enough`, and reports when that was found."""
        highs = highspy.Highs()
        options = {"output_flag": False, "mip_rel_gap": gap, "random_seed": seed}
        for option, value in (options | {"time_limit": time_limit}).items():
            highs.setOptionValue(option, value)
        highs.passModel(self._matrix_form())
        began, reached = time.perf_counter(), list[float]()

        def judge(event: Any) -> None:
            seconds = time.perf_counter() - began
            if good_enough and good_enough(self._result(event.data_out.mip_solution)):
                reached.append(seconds)

        if good_enough:
            highs.cbMipImprovingSolution.subscribe(judge)
            highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(reached)))
        highs.run()
        seconds = min(reached, default=time.perf_counter() - began)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return Outcome(math.inf, None, seconds)
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        result = self._result(highs.getSolution().col_value) if found else None
        return Outcome(info.mip_dual_bound, result, seconds)

    def prices(self) -> np.ndarray:
        """The duals [2, T] of balance and reserve in the LP without whole numbers, per MWh."""
        highs = _relaxed(self._matrix_form())
        duals = np.array(highs.getSolution().row_dual[-2 * self._periods :])
        return duals.reshape(-1, 2).T / self._hours

    def budget_prices(self) -> np.ndarray:
        """[B] in the same LP: positive at a maximum, and negative at a minimum."""
        duals = np.array(_relaxed(self._matrix_form()).getSolution().row_dual)
        return -duals[self._first_budget_row :][: len(self._uses)]

    def budget_use(self, charges: Iterable[float]) -> np.ndarray | None:
        """[B] in the same LP, if each unit of use costs its budget's charge. None if infeasible."""
        lp = self._matrix_form()
        costs = np.array(lp.col_cost_)
        for charge, use in zip(charges, self._uses, strict=True):
            for column, weight in use:
                costs[column] += charge * weight
        lp.col_cost_ = costs
        highs = _relaxed(lp)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        rows = np.array(highs.getSolution().row_value)
        return rows[self._first_budget_row :][: len(self._uses)]

    def _use(self, budget: Entry) -> Terms:
        return [
            (column, self._hours * budget["per_mwh"][name] * mw)
            for (_, name, key), series in self._outputs.items()
            if key in ("power", "discharge") and name in budget["per_mwh"]
            for terms in series
            for column, mw in terms
        ]

    def _series(self, entry: Entry, key: str) -> np.ndarray:
        return np.broadcast_to(np.asarray(entry.get(key, 0), float), self._periods)

    def _add(self, lower: Any, upper: Any, cost: Any = 0, *, whole: bool = False) -> list[int]:
        """One column per period."""
        first = len(self._columns)
        series = (np.broadcast_to(x, self._periods) for x in (lower, upper, cost))
        self._columns += [(low, high, c, whole) for low, high, c in zip(*series, strict=True)]
        return list(range(first, len(self._columns)))

    def _row(self, terms: Terms, lower: float = -math.inf, upper: float = math.inf) -> None:
        self._rows.append(([term for term in terms if term[1]], lower, upper))

    def _in_periods(self, hours: float) -> int:
        return math.ceil(hours / self._hours - 1e-7)

    def _add_shortfalls(self, prices: Entry, load: np.ndarray) -> None:
        rows = {
            "unserved": (self._supply, 1, load.clip(min=0)),
            "surplus": (self._supply, -1, math.inf),
            "reserve": (self._reserve, 1, math.inf),
        }
        for name in prices:
            terms, sign, most = rows[name]
            for t, column in enumerate(
                self._add(0, most, self._hours * self._series(prices, name))
            ):
                terms[t].append((column, sign))

    def _add_unit(self, name: str, unit: Entry, fixed: list[int] | None) -> None:
        low, high = (self._series(unit, f"power_output_{x}") for x in ("minimum", "maximum"))
        base_cost, segments = _cost_segments(unit, low, np.maximum(low, high), self._tangents)
        on, start, stop = self._add_switching(unit, self._hours * base_cost, high < low, fixed)
        lift: list[Terms] = [[] for _ in on]
        for width, slope in segments:
            for t, column in enumerate(self._add(0, width, self._hours * slope)):
                self._row([(column, 1), (on[t], -width[t])], upper=0)
                lift[t].append((column, 1))
        power = [[(on[t], low[t]), *lift[t]] for t in range(self._periods)]
        for t, terms in enumerate(power):
            self._supply[t] += terms
        if any(key.startswith("ramp_") for key in unit):
            self._add_ramps(unit, low, np.maximum(low, high), (on, start, stop), lift)
        else:
            for t, terms in enumerate(lift):
                self._reserve[t] += [(on[t], high[t] - low[t]), *_negated(terms)]
        self._outputs["thermal_generators", name, "on"] = [[(column, 1)] for column in on]
        self._outputs["thermal_generators", name, "power"] = power

    def _add_switching(
        self, unit: Entry, base_cost: np.ndarray, is_out: np.ndarray, fixed: list[int] | None
    ) -> Switching:
        was_on, periods = unit["unit_on_t0"], np.arange(self._periods)
        up, down = (max(self._in_periods(unit[f"time_{x}_minimum"]), 1) for x in ("up", "down"))
        held = unit["time_up_t0" if was_on else "time_down_t0"]
        locked = periods < self._in_periods(
            unit["time_up_minimum" if was_on else "time_down_minimum"] - held
        )
        given = np.array(unit.get("fixed_on", np.nan), float)
        lower = 1.0 * ((locked & was_on) | (~is_out & unit.get("must_run", 0)) | (given == 1))
        upper = np.where(locked, was_on, 1) * ~is_out * (given != 0)
        if fixed is not None:
            lower, upper = np.maximum(lower, fixed), np.minimum(upper, fixed)
        tiers = sorted(unit.get("startup") or [{"lag": 0, "cost": 0}], key=lambda x: x["lag"])
        on = self._add(lower, upper, base_cost, whole=True)
        start = self._add(0, 1, tiers[-1]["cost"], whole=True)
        stop = self._add(0, 1, unit.get("shutdown_cost", 0), whole=True)
        warm = [self._add(0, 1, tier["cost"] - tiers[-1]["cost"]) for tier in tiers[:-1]]
        for t in range(self._periods):
            before = [(on[t - 1], -1.0)] if t else []
            known = 0 if t else was_on
            self._row([(on[t], 1), *before, (start[t], -1), (stop[t], 1)], known, known)
            self._row([*_ones(start[max(t - up + 1, 0) : t + 1]), (on[t], -1)], upper=0)
            self._row([*_ones(stop[max(t - down + 1, 0) : t + 1]), (on[t], 1)], upper=1)
            for k, columns in enumerate(warm):
                lags = (tiers[k]["lag"] if k else 0, tiers[k + 1]["lag"])
                times_off = range(*map(self._in_periods, lags))
                stops = [(stop[t - off], -1.0) for off in times_off if down <= off <= t]
                since_t0 = range(*(self._in_periods(lag - held) for lag in lags))
                self._row([(columns[t], 1), *stops], upper=not was_on and t in since_t0)
            if warm:
                self._row([*_ones(columns[t] for columns in warm), (start[t], -1)], upper=0)
        return on, start, stop

    def _add_ramps(
        self,
        unit: Entry,
        low: np.ndarray,
        high: np.ndarray,
        switching: Switching,
        lift: list[Terms],
    ) -> None:
        (on, start, stop), span = switching, high - low
        power_t0 = unit.get("power_output_t0", low[0]) if unit["unit_on_t0"] else low[0]
        is_known = power_t0 != "unknown"
        lift_t0 = power_t0 - low[0] if is_known else 0
        widest = high.max() - low.min() + abs(lift_t0)
        up, down = (
            min(self._hours * unit.get(f"ramp_{x}_limit", math.inf), widest) for x in ("up", "down")
        )
        first, last = (
            np.minimum(unit.get(f"ramp_{x}_limit", math.inf), high) - low
            for x in ("startup", "shutdown")
        )
        at_start, at_stop = (widest, widest) if unit.get("ramps_while_running_only") else (up, down)
        if is_known and power_t0 > unit.get("ramp_shutdown_limit", math.inf):
            self._row([(stop[0], 1)], upper=0)
        for t, reserve in enumerate(self._add(0, span)):
            self._reserve[t].append((reserve, 1))
            top = [*lift[t], (reserve, 1)]
            starting: Terms = [(start[t], span[t] - first[t])]
            stopping: Terms = [(stop[t + 1], span[t] - last[t])] if t + 1 < self._periods else []
            runs_long = self._in_periods(unit["time_up_minimum"]) > 1
            for cuts in [starting + stopping] if runs_long else [starting, stopping]:
                self._row([*top, (on[t], -span[t]), *cuts], upper=0)
            if not (t or is_known):
                continue
            # While a unit runs, a rise in its minimum uses up ramp.
            before, known, shift = (lift[t - 1], 0, low[t] - low[t - 1]) if t else ([], lift_t0, 0)
            rise = [(on[t], shift - up), (start[t], up - shift - min(at_start, first[t]))]
            self._row([*top, *_negated(before), *rise, (stop[t], min(known, 0))], upper=known)
            leaving = min(at_stop, max(last[t - 1], 0)) if t else at_stop
            fall = [(on[t], -down - shift), (start[t], down + shift), (stop[t], -leaving)]
            self._row([*before, *_negated(lift[t]), *fall], upper=-known)

    def _add_plant(self, name: str, plant: Entry) -> None:
        low, high = (self._series(plant, f"power_output_{x}") for x in ("minimum", "maximum"))
        power = self._add(low, high, self._hours * self._series(plant, "cost"))
        for t, column in enumerate(power):
            self._supply[t].append((column, 1))
        self._outputs["renewable_generators", name, "power"] = [[(column, 1)] for column in power]

    def _add_fleet(self, name: str, fleet: Entry) -> None:
        flows, modes = [], []
        for mode, sign, cost in (
            ("charge", -1, 0),
            ("discharge", 1, fleet.get("discharge_cost", 0)),
        ):
            low, high = (self._series(fleet, f"{mode}_{x}") for x in ("minimum", "maximum"))
            power, active = self._add(0, high, self._hours * cost), self._add(0, 1, whole=True)
            for t in range(self._periods):
                self._row([(power[t], 1), (active[t], -low[t])], lower=0)
                self._row([(power[t], 1), (active[t], -high[t])], upper=0)
                self._supply[t].append((power[t], sign))
            self._outputs["ev_fleets", name, mode] = [[(column, 1)] for column in power]
            flows.append(power)
            modes.append(active)
        energy = self._add(
            self._series(fleet, "energy_minimum"), self._series(fleet, "energy_maximum")
        )
        final: Any = fleet.get("energy_final_minimum", fleet["energy_t0"])
        self._row([(energy[-1], 1)], lower=final)
        for t, driving in enumerate(self._series(fleet, "driving_energy")):
            self._row(_ones(active[t] for active in modes), upper=1)
            terms = [
                (energy[t], 1),
                (flows[0][t], -self._hours * fleet.get("charge_efficiency", 1)),
                (flows[1][t], self._hours / fleet.get("discharge_efficiency", 1)),
                *([(energy[t - 1], -1)] if t else []),
            ]
            known = (0 if t else fleet["energy_t0"]) - driving
            self._row(terms, known, known)

    def _matrix_form(self) -> highspy.HighsLp:
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(self._columns), len(self._rows)
        lp.col_lower_, lp.col_upper_, lp.col_cost_, whole = np.array(self._columns, float).T
        kinds = highspy.HighsVarType
        lp.integrality_ = [kinds.kInteger if flag else kinds.kContinuous for flag in whole]
        lp.row_lower_, lp.row_upper_ = np.array([row[1:] for row in self._rows], float).T
        entries = [term for row in self._rows for term in row[0]]
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.cumsum([0, *(len(row[0]) for row in self._rows)])
        lp.a_matrix_.index_ = [column for column, _ in entries]
        lp.a_matrix_.value_ = [weight for _, weight in entries]
        return lp

    def _result(self, values: Iterable[float]) -> Entry:
        x = [round(v) if column[3] else v for v, column in zip(values, self._columns, strict=True)]
        result: Entry = {}
        for (group, name, key), series in self._outputs.items():
            totals = [sum(x[column] * weight for column, weight in terms) for terms in series]
            result.setdefault(group, {}).setdefault(name, {})[key] = totals
        return result


def commitment_of(result: Entry) -> dict[str, list[int]]:
    return {name: unit["on"] for name, unit in result["thermal_generators"].items()}


def _relaxed(lp: highspy.HighsLp) -> highspy.Highs:
    """Solved without whole numbers."""
    highs = highspy.Highs()
    lp.integrality_ = []
    highs.setOptionValue("output_flag", False)
    highs.passModel(lp)
    highs.run()
    return highs


def _ones(columns: Iterable[int]) -> Terms:
    return [(column, 1) for column in columns]


def _negated(terms: Terms) -> Terms:
    return [(column, -weight) for column, weight in terms]


def _cost_segments(
    unit: Entry, low: np.ndarray, high: np.ndarray, tangents: int
) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """By period: the cost at minimum output, and the width and slope of each segment above it."""
    if curve := unit.get("quadratic_production"):
        a, b, c = (np.asarray(curve[key]) for key in ("quadratic", "linear", "constant"))
        touch = np.linspace(low, high, tangents if a.any() else 1)
        edges = [low, *(touch[:-1] + touch[1:]) / 2, high]
        return a * low**2 + b * low + c, list(
            zip(np.diff(edges, axis=0), b + 2 * a * touch, strict=True)
        )
    points = unit["piecewise_production"]
    base_cost, segments = points[0]["cost"] + 0 * low, []
    for a, b in itertools.pairwise(points):
        slope = np.subtract(b["cost"], a["cost"]) / (b["mw"] - a["mw"])
        begin, end = (np.clip(x, a["mw"], b["mw"]) for x in (low, high))
        base_cost = base_cost + slope * (begin - a["mw"])
        segments.append((end - begin, slope))
    return base_cost, segments
