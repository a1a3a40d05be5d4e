"""One compiled program that answers a chunk of scenarios on all local devices.

Each device takes its scenarios a fixed number at a time, one on a CPU. That number never follows
the chunk's size, and the lanes share nothing, so no answer depends on how a batch was cut.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as Spec

from ucjax import solver
from ucjax.certify.fixed_commitment import redispatch
from ucjax.certify.infeasibility import has_unbounded_dual
from ucjax.model import request
from ucjax.model.case import Case
from ucjax.model.problem import prepare
from ucjax.model.quantities import Fields
from ucjax.model.scenarios import Scenarios
from ucjax.model.status import Status
from ucjax.runtime.compiling import compiled
from ucjax.runtime.memory import lanes_on
from ucjax.studies.batch.outcomes import Outcomes

AXIS = "scenarios"
Answers = dict[str, Any]  # the fields of `Outcomes`, and `prices` where a search ran
_SCHEDULE = ("on", "power", "renewable_power", "charge", "discharge", "energy")
_SHORTFALLS = ("unserved", "surplus", "reserve_shortfall")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Question:
    """What is asked of every scenario. Its leaves are NumPy arrays, so that it can travel."""

    case: Case
    on: Any  # [N, T] to dispatch this commitment; None to search for the best
    stop: request.Stopping
    seed: Any
    method: str = dataclasses.field(metadata={"static": True})


def ask(case: Case, on: Any, method: str, gap: float, rounds: int | None, seed: int) -> Question:
    solver.check_method(method)
    case = request.normalised(case)
    question = Question(
        case=case,
        on=None if on is None else request.commitment_for(case, on),
        stop=request.stopping(gap, solver.brief_rounds(case, method) if rounds is None else rounds),
        seed=np.int32(seed),
        method=method,
    )
    on_host: Question = jax.device_get(question)
    return on_host


class Engine:
    """Compiles on first use, for chunks of up to `chunk_size` scenarios."""

    def __init__(
        self,
        question: Question,
        devices: Sequence[jax.Device],
        chunk_size: int,
        cache: Path | None = None,
    ) -> None:
        self._question, self._devices, self._cache = question, tuple(devices), cache
        self._width = len(devices) * lanes_on(devices[0], question.case)
        self._depth = math.ceil(chunk_size / self._width)

    def begin(self, fields: Fields) -> Callable[[], Answers]:
        """Start on a chunk. Call the result to wait for its answers."""
        count, dtype = len(next(iter(fields.values()))), self._question.case.demand.dtype
        rows = np.minimum(np.arange(self._depth * self._width), count - 1).reshape(self._depth, -1)
        scenarios = Scenarios(**{name: x[rows].astype(dtype) for name, x in fields.items()})
        arguments = (self._question, scenarios, np.int32(math.ceil(count / self._width)))
        pending = self._program(arguments)(*arguments)

        def wait() -> Answers:
            answers: Answers = jax.tree.map(
                lambda x: np.array(x).reshape(rows.size, *x.shape[2:])[:count], pending
            )
            if self._question.on is None:
                self._prove(answers, fields)
            return answers

        return wait

    def _program(self, arguments: tuple[Any, ...]) -> Callable[..., Answers]:
        mesh, specs = Mesh(np.array(self._devices), (AXIS,)), (Spec(), Spec(None, AXIS), Spec())
        shared = jax.shard_map(
            answer_all, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False
        )
        placed = tuple(NamedSharding(mesh, spec) for spec in specs)
        case = self._question.case
        return compiled(
            "batch", shared, arguments, case, self._devices, self._cache, in_shardings=placed
        )

    def _prove(self, answers: Answers, fields: Fields) -> None:
        """Apart from the search, so that it is compiled only if a scenario needs it."""
        for row in np.flatnonzero(answers["status"] == Status.NO_SCHEDULE):
            scenario = Scenarios(**{name: values[row] for name, values in fields.items()})
            with jax.default_device(self._devices[0]):
                if _is_proven_infeasible(self._question.case, scenario):
                    answers["status"][row], answers["lower_bound"][row] = Status.INFEASIBLE, np.inf


def outcomes_of(answers: Answers) -> Outcomes:
    return Outcomes(**{name: value for name, value in answers.items() if name != "prices"})


def answer_all(question: Question, scenarios: Scenarios, steps: Array) -> Answers:
    """Fields are [depth, lanes, ...]. Rows from `steps` on are padding, and cost nothing."""

    @jax.jit  # so that it is traced once
    def answer_row(question: Question, row: Scenarios) -> Answers:
        if len(jax.tree.leaves(row)[0]) > 1:
            return jax.vmap(functools.partial(_answer, question))(row)
        # Under `vmap` both branches of every `cond` would run.
        single = _answer(question, jax.tree.map(lambda x: x[0], row))
        return jax.tree.map(lambda x: x[None], single)

    def row_at(step: Array | int) -> Scenarios:
        return jax.tree.map(lambda x: x[step], scenarios)

    def add_row(step: Array, table: Answers) -> Answers:
        return jax.tree.map(
            lambda x, new: x.at[step].set(new), table, answer_row(question, row_at(step))
        )

    depth, shapes = len(jax.tree.leaves(scenarios)[0]), answer_row.eval_shape(question, row_at(0))
    table = jax.tree.map(lambda x: jnp.zeros((depth, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, steps, add_row, table)


def _answer(question: Question, scenario: Scenarios) -> Answers:
    case = scenario.apply(question.case)
    hours = jnp.asarray(case.period_hours, case.demand.dtype)
    if question.on is None:
        settings = (question.stop, question.seed, request.WarmStart(), question.method)
        solution = vars(solver.solve_without_proof(case, *settings))
        names = ("status", "cost", "lower_bound", "gap", *_SHORTFALLS, *_SCHEDULE)
        details = {"period_hours": hours, "prices": vars(solution["prices"])}
        return {name: solution[name] for name in names} | details

    on = question.on
    if scenario.outage is not None:
        on = on & (jnp.asarray(scenario.outage) == 0)[:, None]
    result = redispatch(case, on, seed=question.seed)
    is_short = (result.unserved + result.surplus + result.reserve_shortfall).any()
    status = jnp.select(
        [~result.is_possible, is_short], [Status.NO_SCHEDULE, Status.SHORTFALL], Status.FEASIBLE
    )
    unknown = jnp.full_like(result.cost, jnp.nan)
    answers = {name: getattr(result, name) for name in ("cost", *_SHORTFALLS, *_SCHEDULE)}
    answers["period_hours"] = hours
    return answers | {"status": status.astype(jnp.int32), "lower_bound": unknown, "gap": unknown}


@jax.jit
def _is_proven_infeasible(case: Case, scenario: Scenarios) -> Array:
    return has_unbounded_dual(prepare(scenario.apply(case)))
