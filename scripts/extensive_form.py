"""One commitment for many scenarios as a single MILP, which is the peer of `ucjax stochastic`.

Each scenario is the product's tight MILP of its own case. A unit that follows the plan has the
plan's columns for its switching, and their rows once, for as long as it has not failed.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.scenario import scenario_case
from ucjax.audit.schedule import audit
from ucjax.formats.series import Entry, Table, period_hours
from ucjax.model.quantities import Fields
from ucjax.proof import highs
from ucjax.proof.expressible import check_expressible
from ucjax.proof.formulation import SCALED_PEAK, Milp
from ucjax.proof.monitoring import Monitoring
from ucjax.proof.reach import most_needed
from ucjax.proof.sparse import Arrays, Name, SparseModel, Terms, times
from ucjax.proof.switching import add_switching, horizon_of
from ucjax.proof.tangents import Tangents
from ucjax.proof.thermal import output_range

TANGENTS = 8  # to each quadratic cost
UNITS = "thermal_generators"


class Answer(NamedTuple):
    objective: float  # from the validator's costs; infinite without a plan
    bound: float  # infinite if there is no plan
    plan: Table | None  # [N, T] bool. A quick-start unit is on where it more likely is than not
    seconds: float  # in HiGHS, without the building of the MILP


def solve_extensive(
    document: Entry,
    fields: Fields,
    probabilities: Any,
    *,
    cvar_weight: float = 0,
    cvar_level: float = 0.95,
    plan: Any = None,
    gap: float = 1e-5,
    time_limit: float = math.inf,
    good_enough: float | None = None,
) -> Answer:
    """`fields` are those of `ucjax.Scenarios`, and `probabilities` are equal if they are None.

    `plan` fixes the units that are not quick to start. With `good_enough`, it stops at the first
    plan whose objective is no higher, and reports when that was found.
    """
    form = ExtensiveForm(document, fields, probabilities, cvar_weight, cvar_level, plan)
    return form.solve(gap, time_limit, -math.inf if good_enough is None else good_enough)


def conditional_value_at_risk(costs: Table, probabilities: Table, level: float) -> float:
    """Rockafellar and Uryasev's minimum, which one of the costs attains."""
    excess = (costs - costs[:, None]).clip(min=0) @ probabilities
    return float((costs + excess / (1 - level)).min())


class _JointModel(SparseModel):
    """What is added before the first scenario is the plan. Costs are kept apart by scenario."""

    def __init__(self, periods: int) -> None:
        super().__init__(periods)
        self.costs: list[Terms] = []
        self._plan: dict[tuple[str, str], list[int]] = {}
        self._plan_size = 0
        self._plan_rows: dict[object, int] = {}
        self._follows: dict[str, int] = {}
        self.objective: Terms = []

    def begin_scenario(self, follows: dict[str, int]) -> None:
        """`follows` has, by unit, for how many periods it keeps to the plan."""
        self._follows = follows
        self.costs.append([])

    def add_series(
        self, kind: str, label: str, lower: Any, upper: Any, cost: Any = 0, **flags: bool
    ) -> list[int]:
        columns = self._plan.get((kind, label), [])[: self._follows.get(label, 0)]
        if len(columns) < self.periods:
            columns += super().add_series(kind, label, lower, upper, **flags)[len(columns) :]
        if not self.costs:
            self._plan[kind, label], self._plan_size = columns, len(self.column_names)
        elif np.any(cost):
            self.costs[-1] += zip(columns, np.full(self.periods, cost).tolist(), strict=True)
        return columns

    def add_row(
        self, name: Name, terms: Terms, lower: float = -math.inf, upper: float = math.inf
    ) -> int:
        if any(column >= self._plan_size for column, _ in terms):
            return super().add_row(name, terms, lower, upper)
        if (key := (*terms, lower, upper)) not in self._plan_rows:
            self._plan_rows[key] = super().add_row(name, terms, lower, upper)
        return self._plan_rows[key]

    def arrays(self) -> Arrays:
        columns, weights = np.array(self.objective, float).reshape(-1, 2).T
        cost = np.bincount(columns.astype(int), weights, len(self.column_names))
        return super().arrays()._replace(cost=cost)


class ExtensiveForm:
    """Limits after a line's outage get their rows as solutions come near them."""

    def __init__(
        self,
        document: Entry,
        fields: Fields,
        probabilities: Any = None,
        cvar_weight: float = 0,
        cvar_level: float = 0.95,
        plan: Any = None,
    ) -> None:
        check_expressible(document)
        self._document, self._given_plan = document, plan
        self._weight, self._level = cvar_weight, cvar_level
        rows = [dict(zip(fields, x, strict=True)) for x in zip(*fields.values(), strict=True)]
        self.cases = [scenario_case(document, row) for row in rows]
        self._follows = [_periods_on_plan(*x) for x in zip(self.cases, rows, strict=True)]
        weights = np.ones(len(rows)) if probabilities is None else np.asarray(probabilities, float)
        self._probabilities = weights / weights.sum()
        self._monitors = [Monitoring(x) if "buses" in x else None for x in self.cases]
        self._build()

    def solve(self, gap: float, time_limit: float, good_enough: float = -math.inf) -> Answer:
        """After new rows it starts from its last commitment, which so outlives the time limit."""
        bound, seconds, start = -math.inf, 0.0, None
        if self._document.get("contingencies"):  # the LP finds most of the limits that matter
            bound, seconds = self.relaxed(time_limit)
        while True:
            found, spent = self._run(gap, max(time_limit - seconds, 0.0), good_enough, start)
            bound, seconds = max(bound, found.bound), seconds + spent
            if found.values is None:
                return Answer(math.inf, bound, None, seconds)
            if not self._passes_new_limit(found.values):
                self._validate(found.values)
                return Answer(self._objective(found.values), bound, self._on(found.values), seconds)
            choices = found.values[self._arrays.is_whole]
            self._build()  # which adds no whole column
            start = np.zeros_like(self._arrays.cost)
            start[self._arrays.is_whole] = choices

    def relaxed(self, time_limit: float = math.inf) -> tuple[float, float]:
        """The bound of the LP without whole numbers, and the seconds that it took."""
        seconds = 0.0
        while True:
            arrays = self._arrays._replace(is_whole=np.zeros_like(self._arrays.is_whole))
            began, options = time.perf_counter(), {"time_limit": max(time_limit - seconds, 0.0)}
            found = highs.run(arrays, options, None, lambda _: True)
            seconds += time.perf_counter() - began
            if found.values is None or not self._passes_new_limit(found.values):
                return found.bound, seconds
            self._build()

    def _build(self) -> None:
        model = _JointModel(int(self._document["time_periods"]))
        self._plan_columns = self._add_plan(model)
        self._parts = []
        for case, follows, monitor in zip(self.cases, self._follows, self._monitors, strict=True):
            model.begin_scenario(follows)
            tangents = Tangents(case).spread(TANGENTS)
            self._parts.append(Milp(case, tangents, monitoring=monitor, model=model))
        size = self._rough_cost(model)
        for probability, costs in zip(self._probabilities, model.costs, strict=True):
            model.objective += times((1 - self._weight) * probability, costs)
        if self._weight:
            self._add_cvar(model, size / SCALED_PEAK)
        peak = max(map(most_needed, self.cases)) or 1
        self._arrays = model.scaled_arrays(peak / SCALED_PEAK, size)

    def _add_plan(self, model: _JointModel) -> dict[str, list[int]]:
        """Returns the `on` columns of the units that follow it."""
        columns, hours = {}, period_hours(self._document)
        for i, (name, unit) in enumerate(with_plain_costs(self._document)[UNITS].items()):
            if unit.get("quick_start"):
                continue
            low, _, is_out = output_range(unit, model.periods, math.inf)
            columns[name] = add_switching(model, name, unit, hours, 0 * low, is_out).on
            for t, given in enumerate(() if self._given_plan is None else self._given_plan[i]):
                model.add_row(("given", name, t), [(columns[name][t], 1)], int(given), int(given))
        return columns

    @staticmethod
    def _rough_cost(model: _JointModel) -> float:
        """That of every unit at its minimum, which the prices of shortfalls do not inflate."""
        names = model.column_names
        return sum(abs(cost) for column, cost in model.costs[0] if names[column][0] == "on") or 1

    def _add_cvar(self, model: _JointModel, money: float) -> None:
        """Its columns count in units of `money`, so that they are of the size of the others."""
        threshold = model.add_column(("threshold", "", None), -math.inf, math.inf)
        model.objective.append((threshold, self._weight * money))
        for s, costs in enumerate(model.costs):
            excess = model.add_column(("tailcost", str(s), None), 0, math.inf)
            share = self._probabilities[s] / (1 - self._level)
            model.objective.append((excess, self._weight * share * money))
            tail = [*costs, (threshold, -money), (excess, -money)]
            model.add_row(("tail", str(s), None), tail, upper=0)

    def _run(
        self, gap: float, limit: float, good_enough: float, start: Table | None
    ) -> tuple[highs.Outcome, float]:
        began, judged = time.perf_counter(), set[float]()
        reached: list[tuple[highs.Outcome, float]] = []

        def goes_on(latest: highs.Outcome) -> bool:
            if latest.values is not None and latest.cost <= good_enough:
                seconds = time.perf_counter() - began
                if latest.cost not in judged and self._objective(latest.values) <= good_enough:
                    reached.append((latest, seconds))
                judged.add(latest.cost)
            return not reached

        options = {"mip_rel_gap": gap, "mip_abs_gap": 0.0, "time_limit": float(limit)}
        options |= dict.fromkeys(highs.WITH_A_START, True)  # this start may be a poor one
        found = highs.run(self._arrays, options, start, goes_on)
        return reached[0] if reached else (found, time.perf_counter() - began)

    def _passes_new_limit(self, values: Table) -> bool:
        """Every scenario is screened, and not only those up to the first that passes one."""
        pairs = zip(self._monitors, self._parts, strict=True)
        return sum(x.screen(part.schedule(values)) for x, part in pairs if x is not None) > 0

    def _validate(self, values: Table) -> None:
        for number, (case, part) in enumerate(zip(self.cases, self._parts, strict=True), 1):
            if faults := audit(case, part.schedule(values)).faults:
                raise RuntimeError(f"HiGHS's schedule of scenario {number} is invalid: {faults[0]}")

    def _objective(self, values: Table) -> float:
        pairs = zip(self.cases, self._parts, strict=True)
        costs = np.array([audit(case, part.schedule(values)).cost for case, part in pairs])
        cvar = conditional_value_at_risk(costs, self._probabilities, self._level)
        return float((1 - self._weight) * (self._probabilities @ costs) + self._weight * cvar)

    def _on(self, values: Table) -> Table:
        by_scenario = [part.choices(values).on for part in self._parts]
        on: Table = np.tensordot(self._probabilities, by_scenario, 1) > 0.5
        for i, name in enumerate(self._document[UNITS]):
            if name in self._plan_columns:
                on[i] = values[self._plan_columns[name]] > 0.5
        return on


def _periods_on_plan(case: Entry, row: Entry) -> dict[str, int]:
    """By unit, in the scenario whose fields are `row` and whose case is `case`."""
    outages = row.get("outage", np.zeros(len(case[UNITS])))
    return {
        name: 0 if is_out else horizon_of(unit, int(case["time_periods"]))
        for (name, unit), is_out in zip(case[UNITS].items(), outages, strict=True)
    }
