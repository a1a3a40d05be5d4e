"""The driver: prices, then rounds of schedule search, then the certificate.

`solve` is the three stages as one program. The command line runs the same stages one call at a
time, so that it can show progress and stop on time.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ucjax.dual.ascent import Ascent, ascend
from ucjax.dual.engines import ENGINES
from ucjax.dual.infeasibility import has_unbounded_dual, is_plainly_infeasible
from ucjax.dual.merit_order import merit_order
from ucjax.errors import InputError
from ucjax.model.budget import Budget, plan
from ucjax.model.case import Case, Names
from ucjax.model.problem import Problem, cast, prepare, rounding_error
from ucjax.model.solution import Solution
from ucjax.options import DEFAULT_GAP
from ucjax.outcome import conclude, relative_gap
from ucjax.primal import search


class State(NamedTuple):
    ascent: Ascent
    price_scale: Array
    bound: Array  # [] a cautious reading of the ascent, for deciding when to stop
    infeasible: Array  # [] proven so
    search: search.Search
    key: Array


def solve(
    case: Case, *, method: str = "hybrid", gap: ArrayLike = DEFAULT_GAP, seed: ArrayLike = 0
) -> Solution:
    """Find a cheap valid schedule and a lower bound on the cost of any.

    A pure function: `jax.jit`, `jax.vmap` and `jax.grad` apply to it. It works in the case's
    float type, and compiles once per method and shape of case.

    Args:
        case: the problem, from `ucjax.load`.
        method: "hybrid", "csa", "gs", "nr" or "gwo". Static under `jax.jit`.
        gap: the search stops once (cost - bound) / bound is at most this.
        seed: the same seed gives the same solution.
    """
    if method not in ENGINES:
        raise InputError(f"unknown method {method!r}; expected one of {', '.join(ENGINES)}")
    solution: Solution = _solve(normalised(case), gap, seed, method)
    return solution


def normalised(case: Case) -> Case:
    """One float type throughout, and no names, which would make every case compile anew."""
    dtype = jnp.result_type(jnp.float32, case.thermal.maximum)
    numbers: Case = jax.tree.map(lambda x: jnp.asarray(x, dtype), case.replace(names=Names()))
    return numbers


@partial(jax.jit, static_argnames="method")
def _solve(case: Case, gap: Array, seed: Array, method: str) -> Solution:
    fixed, gap = lax.stop_gradient((case, gap))
    state = lax.while_loop(
        lambda state: should_go_on(fixed, state, gap, method),
        lambda state: advance(fixed, state, method),
        start(fixed, seed, method),
    )
    return finish(case, state, gap, ~state.search.best.is_valid & prove_infeasible(fixed, state))


def start(case: Case, seed: Array, method: str) -> State:
    """Climb the dual, in float32, and draw a first commitment from the units' replies."""
    problem, budget = _problem_and_budget(case, method)
    ascent_key, first_key, key = jax.random.split(jax.random.key(seed), 3)
    prices, price_scale = merit_order(problem)
    rule = ENGINES[method].rule
    ascent = ascend(
        *cast((problem, prices, price_scale), jnp.float32), rule, budget.ascent_steps, ascent_key
    )
    value = ascent.values.max()
    return State(
        ascent=ascent,
        price_scale=price_scale,
        bound=(value - 4 * rounding_error(value)).astype(price_scale.dtype),
        infeasible=is_plainly_infeasible(problem),
        search=search.begin(problem, ascent, budget, first_key),
        key=key,
    )


def advance(case: Case, state: State, method: str) -> State:
    problem, budget = _problem_and_budget(case, method)
    arguments = (problem, state.ascent, state.price_scale, budget, state.search, state.key)
    return state._replace(search=search.run_round(*arguments))


def should_go_on(case: Case, state: State, gap: Array, method: str) -> Array:
    _, budget = _problem_and_budget(case, method)
    found = state.search
    achieved = relative_gap(found.best.cost, state.bound)
    out_of_patience = found.stalled >= budget.patience_at(achieved)
    satisfied = (achieved <= gap) | out_of_patience | (found.rounds >= budget.rounds)
    # An infeasible case still gets a few rounds, so that its nearest miss says something.
    hopeless = jnp.where(state.infeasible, found.rounds >= 3, found.stalled >= budget.rounds)
    done = jnp.where(found.best.is_valid, satisfied, hopeless)
    return ~done & (found.rounds < budget.most_rounds)


def prove_infeasible(case: Case, state: State) -> Array:
    proven: Array = lax.cond(
        state.search.best.is_valid | state.infeasible,
        lambda: state.infeasible,
        lambda: has_unbounded_dual(prepare(case), state.ascent.prices, state.key),
    )
    return proven


def finish(case: Case, state: State, gap: Array, infeasible: Array) -> Solution:
    return conclude(case, state.ascent, state.search, gap, infeasible)


def _problem_and_budget(case: Case, method: str) -> tuple[Problem, Budget]:
    problem, engine = prepare(case), ENGINES[method]
    return problem, plan(problem, engine.least_steps, explore=engine.cuckoo_nests)
