"""One compiled program that answers a chunk of scenarios on all local devices.

Each device takes its scenarios a fixed number at a time, one on a CPU. That number never follows
the chunk's size, and the lanes share nothing, so no answer depends on how a batch was cut.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as Spec

from ucjax import solver
from ucjax.certify.fixed_commitment import redispatch
from ucjax.model.case import Case
from ucjax.model.quantities import Fields
from ucjax.model.request import Request, WarmStart
from ucjax.model.scenarios import Scenarios
from ucjax.model.settings import Settings
from ucjax.model.shapes import resized, sizes_of
from ucjax.model.solution import (
    BudgetUse,
    DispatchPrices,
    Multipliers,
    NetworkPrices,
    ProductPrices,
    SystemPrices,
    schedule_fields,
)
from ucjax.model.status import Status
from ucjax.model.tolerances import SOLVER_TOLERANCE
from ucjax.runtime.host_loop import is_proven_infeasible, optimisation_for
from ucjax.runtime.job import Job, Options, checked, checked_commitment, job_for
from ucjax.runtime.memory import bytes_to_solve, lanes_on
from ucjax.runtime.programs import program
from ucjax.studies.batch.outcomes import Outcomes
from ucjax.studies.batch.quick_starts import before_outages, with_quick_choices, with_quick_starts

AXIS = "scenarios"
_SPECS = (Spec(), Spec(None, AXIS), Spec())  # of the arguments of `answer_all`
# The arrays of `Outcomes`, and each of its kinds of price as a dictionary.
Answers = dict[str, Any]
_PRICES: dict[str, Any] = {
    "prices": SystemPrices,
    "multipliers": Multipliers,
    "budgets": BudgetUse,
    "network": NetworkPrices,
    "reserve_products": ProductPrices,
}


class Question(NamedTuple):
    """What is asked of every scenario. Its arrays are NumPy's, so that it can travel."""

    case: Case
    request: Request
    on: Any  # [N, T] to dispatch this commitment; None to search for the best


class _Answer(NamedTuple):
    outcomes: Outcomes
    is_crowded: Array | None  # whether that left it without a schedule


def batch_job(case: Case, on: Any, options: Options, platform: str) -> Job:
    """Its commitment, if it has one, is kept by all units but the quick starts."""
    if on is not None:
        on = checked_commitment(on, checked(case)[1])
    job = job_for(case, options._replace(is_brief=True), WarmStart(on=on), platform)
    return job if on is None else with_quick_starts(job, case)


def width_of(job: Job, devices: Sequence[jax.Device], sharers: int) -> int:
    """The scenarios that the devices solve at once between them."""
    needed = bytes_to_solve(sizes_of(job.case), job.case.monitoring_room)
    return len(devices) * lanes_on(devices, needed, sharers)


class Engine:
    """Compiles on first use, for chunks of up to `chunk_size` scenarios."""

    def __init__(
        self, job: Job, devices: Sequence[jax.Device], chunk_size: int, sharers: int
    ) -> None:
        self._job, self._devices, self._sharers = job, tuple(devices), sharers
        self._width = width_of(job, devices, sharers)
        self._depth = math.ceil(chunk_size / self._width)

    def begin(self, fields: Fields) -> Callable[[], Answers]:
        """Start on a chunk. Call the result to wait for its answers."""
        job, count = self._job, len(next(iter(fields.values())))
        given = Scenarios(**{name: x.astype(job.case.demand.dtype) for name, x in fields.items()})
        scenarios = resized(given, sizes_of(job.case))
        rows = np.minimum(np.arange(self._depth * self._width), count - 1).reshape(self._depth, -1)
        arguments = (
            Question(job.case, job.request, job.warm.on),
            jax.tree.map(lambda x: x[rows], scenarios),
            np.int32(math.ceil(count / self._width)),
        )
        mesh = Mesh(np.array(self._devices), (AXIS,))
        pending = program(
            _solve_batch,
            arguments,
            self._devices,
            optimisation_for(job),
            in_shardings=tuple(NamedSharding(mesh, spec) for spec in _SPECS),
            settings=job.settings,
            mesh=mesh,
        )(*arguments)

        def wait() -> Answers:
            answer = jax.tree.map(
                lambda x: np.array(x).reshape(rows.size, *x.shape[2:])[:count], pending
            )
            outcomes = resized(answer.outcomes, job.shape.sizes)
            if job.warm.on is None:
                self._prove(outcomes, scenarios)
            answers = _answers_of(outcomes)
            if answer.is_crowded is None or not len(again := np.flatnonzero(answer.is_crowded)):
                return answers
            return self._with_more_room(answers, fields, again)

        return wait

    def _with_more_room(self, answers: Answers, fields: Fields, rows: Any) -> Answers:
        """Only the scenarios that lacked room are solved again, so no other's answer changes."""
        if (job := self._job.with_more_room(2)) is None:
            return answers
        engine = Engine(job, self._devices, self._depth * self._width, self._sharers)
        roomier = engine.begin({name: x[rows] for name, x in fields.items()})()

        order = np.arange(count := len(answers["cost"]))
        order[rows] = count + np.arange(len(rows))
        together: Answers = jax.tree.map(lambda x: x[order], joined([answers, roomier]))
        return together

    def _prove(self, outcomes: Outcomes, scenarios: Scenarios) -> None:
        """Apart from the search, so that it is compiled only if a scenario needs it."""
        for row in np.flatnonzero(outcomes.status == Status.NO_SCHEDULE):
            case = jax.tree.map(operator.itemgetter(row), scenarios).apply(self._job.case)
            if is_proven_infeasible(jax.device_get(case), self._devices[0]):
                outcomes.status[row], outcomes.lower_bound[row] = Status.INFEASIBLE, np.inf


def _answers_of(outcomes: Outcomes) -> Answers:
    arrays = {k: x for k, x in vars(outcomes).items() if k not in (*_PRICES, "scenarios", "names")}
    return arrays | {k: vars(x) for k in _PRICES if (x := getattr(outcomes, k)) is not None}


def outcomes_of(answers: Answers) -> Outcomes:
    kinds = _PRICES if "multipliers" in answers else {"prices": DispatchPrices}  # without a search
    prices: Answers = {key: kind(**answers[key]) for key, kind in kinds.items() if key in answers}
    return Outcomes(**answers | prices)


def joined(parts: Sequence[Answers]) -> Answers:
    """One after another. Those that were given more room have longer lists of limits."""

    def join(path: Any, *arrays: Any) -> Any:
        # A spare place holds -1 for a number, and no price.
        spare = -1 if arrays[0].dtype.kind == "i" or path[-1].key == "limit_codes" else 0
        widest = np.max([x.shape for x in arrays], axis=0)
        growths = ([(0, 0), *((0, n) for n in (widest - x.shape)[1:])] for x in arrays)
        pairs = zip(arrays, growths, strict=True)
        return np.concatenate([np.pad(x, more, constant_values=spare) for x, more in pairs])

    answers: Answers = jax.tree.map_with_path(join, *parts)
    return answers


def _solve_batch(*arguments: Any, settings: Settings, mesh: Mesh) -> _Answer:
    on_one_device = functools.partial(answer_all, settings=settings)
    answer: _Answer = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=_SPECS, out_specs=_SPECS[1], check_vma=False
    )(*arguments)
    return answer


def answer_all(
    question: Question, scenarios: Scenarios, steps: Array, settings: Settings
) -> _Answer:
    """Fields are [depth, lanes, ...]. Rows from `steps` on are padding, and cost nothing."""
    chex.assert_equal_shape_prefix(jax.tree.leaves(scenarios), 2)

    @jax.jit  # so that it is traced once
    def answer_row(question: Question, row: Scenarios) -> Any:
        if len(jax.tree.leaves(row)[0]) > 1:
            return jax.vmap(functools.partial(_answer, question, settings))(row)
        # Under `vmap` both branches of every `cond` would run.
        single = _answer(question, settings, jax.tree.map(lambda x: x[0], row))
        return jax.tree.map(lambda x: x[None], single)

    def row_at(step: Array | int) -> Scenarios:
        return jax.tree.map(lambda x: x[step], scenarios)

    def add_row(step: Array, table: _Answer) -> _Answer:
        return jax.tree.map(
            lambda x, new: x.at[step].set(new), table, answer_row(question, row_at(step))
        )

    depth, shapes = len(jax.tree.leaves(scenarios)[0]), answer_row.eval_shape(question, row_at(0))
    table = jax.tree.map(lambda x: jnp.zeros((depth, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, steps, add_row, table)


def _answer(question: Question, settings: Settings, scenario: Scenarios) -> _Answer:
    case = scenario.apply(question.case)
    figures: dict[str, Any] = {"period_hours": jnp.asarray(case.period_hours, case.demand.dtype)}
    if question.on is None:
        found = solver.solve(case, question.request, WarmStart(), settings, proves=False)
        keys = ("status", "cost", "lower_bound", "gap", *_PRICES)
        figures |= {key: getattr(found, key) for key in keys}
        outcomes, network = Outcomes(**schedule_fields(found), **figures), found.network
        is_crowded = None if network is None else network.is_crowded & ~jnp.isfinite(found.cost)
        return _Answer(outcomes, is_crowded)

    on = before_outages(case, question.on)
    if scenario.outage is not None:
        on = on & (jnp.asarray(scenario.outage) == 0)[:, None]
    on = with_quick_choices(case, on, question.request, settings)
    result = redispatch(case, on, question.request.seed)
    is_short = (result.unserved + result.surplus + result.reserve_shortfall).any()
    if result.product_shortfall is not None:
        is_short |= (result.product_shortfall > SOLVER_TOLERANCE).any()
    status = jnp.select(
        [~result.is_possible, is_short], [Status.NO_SCHEDULE, Status.SHORTFALL], Status.FEASIBLE
    )
    unknown = jnp.full_like(result.cost, jnp.nan)
    figures |= {"status": status.astype(jnp.int32), "lower_bound": unknown, "gap": unknown}
    figures |= {"cost": result.cost, "prices": result.prices}
    return _Answer(Outcomes(**schedule_fields(result), **figures), result.is_crowded)
