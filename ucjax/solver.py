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

from ucjax.certify.conclusion import conclude, relative_gap
from ucjax.certify.infeasibility import has_unbounded_dual, is_plainly_infeasible
from ucjax.dual.ascent import Ascent, ascend, step_sizes
from ucjax.dual.engines import rule_of
from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.options import DEFAULT_GAP, METHODS, MOST_ROUNDS
from ucjax.model.problem import prepare
from ucjax.model.request import Stopping, WarmStart, commitment_for, normalised, stopping
from ucjax.model.settings import DEFAULT_ROUNDS, Budget, plan
from ucjax.model.solution import Multipliers, Solution
from ucjax.numerics.arrays import cast, rounding_error
from ucjax.search import rounds as search


class State(NamedTuple):
    ascent: Ascent
    price_scale: Array
    bound: Array  # [] a cautious reading of the ascent, for deciding when to stop
    infeasible: Array  # [] proven so
    search: search.Search
    key: Array

    @property
    def gap(self) -> Array:
        return relative_gap(self.search.best.cost, self.bound)


def solve(
    case: Case,
    *,
    method: str = "hybrid",
    gap: ArrayLike = DEFAULT_GAP,
    seed: ArrayLike = 0,
    rounds: ArrayLike | None = None,
    multipliers: Multipliers | None = None,
    on: ArrayLike | None = None,
) -> Solution:
    """Find a cheap valid schedule and a lower bound on the cost of any.

    A pure function: `jax.jit`, `jax.vmap` and `jax.grad` apply to it. It works in the case's
    float type, and compiles once per method and shape of case.

    Args:
        case: the problem, from `ucjax.load`.
        method: "hybrid", "csa", "gs", "nr" or "gwo". Static under `jax.jit`.
        gap: the search stops once (cost - bound) / bound is at most this.
        seed: the same seed gives the same solution.
        rounds: the search stops after so many rounds, or at the first valid schedule if that
            comes later. More never gives a dearer schedule. By default it stops when it stalls.
        multipliers: start the price search here.
        on: a commitment [N, T] to try first. The result is no dearer than its dispatch.
    """
    check_method(method)
    warm = WarmStart(multipliers, None if on is None else commitment_for(case, on))
    solution: Solution = _solve(normalised(case), stopping(gap, rounds), seed, warm, method)
    return solution


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; expected one of {', '.join(METHODS)}")


def brief_rounds(case: Case, method: str) -> int | None:
    return _budget(case, method).brief_rounds


@partial(jax.jit, static_argnames="method")
def _solve(case: Case, stop: Stopping, seed: Array, warm: WarmStart, method: str) -> Solution:
    fixed, stop, warm = lax.stop_gradient((case, stop, warm))
    state = search_until(fixed, stop, seed, warm, method)
    return finish(case, state, stop, ~state.search.best.is_valid & _is_infeasible(fixed, state))


def solve_without_proof(
    case: Case, stop: Stopping, seed: Array, warm: WarmStart, method: str
) -> Solution:
    """A smaller program, which finds a case infeasible only where that is plain."""
    state = search_until(case, stop, seed, warm, method)
    return finish(case, state, stop, state.infeasible & ~state.search.best.is_valid)


def search_until(case: Case, stop: Stopping, seed: Array, warm: WarmStart, method: str) -> State:
    state: State = lax.while_loop(
        lambda state: should_go_on(case, state, stop, method),
        lambda state: advance(case, state, method),
        start(case, seed, warm, method),
    )
    return state


def start(case: Case, seed: Array, warm: WarmStart, method: str) -> State:
    """Climb the dual, in float32, and dive from there to a first commitment."""
    problem, budget = prepare(case), _budget(case, method)
    ascent_key, key = jax.random.split(jax.random.key(seed))
    prices, price_scale = merit_order(problem)
    if warm.multipliers is not None:
        prices = adopted(warm.multipliers, prices)
    ascent = ascend(
        *cast((problem, prices, price_scale), jnp.float32),
        rule_of(method),
        step_sizes(budget.ascent_steps, warm=warm.multipliers is not None),
        budget.dive_steps,
        ascent_key,
    )
    value = ascent.values.max()
    return State(
        ascent=ascent,
        price_scale=price_scale,
        bound=(value - 4 * rounding_error(value)).astype(price_scale.dtype),
        infeasible=is_plainly_infeasible(problem),
        search=search.begin(problem, ascent, None if warm.on is None else warm.on.T),
        key=key,
    )


def advance(case: Case, state: State, method: str) -> State:
    arguments = (state.ascent, state.price_scale, _budget(case, method), state.search, state.key)
    return state._replace(search=search.run_round(prepare(case), *arguments))


def should_go_on(case: Case, state: State, stop: Stopping, method: str) -> Array:
    budget, found = _budget(case, method), state.search
    spent = (found.stalled >= budget.patience_at(state.gap)) | (found.work >= budget.rounds)
    satisfied = (
        (state.gap <= stop.gap) | (found.rounds >= stop.rounds) | (stop.is_automatic & spent)
    )
    asked = jnp.where(stop.is_automatic, 0, stop.rounds)
    in_vain = (found.stalled >= budget.rounds) | (found.rounds >= DEFAULT_ROUNDS)
    # An infeasible case still gets a few rounds, so that its nearest miss says something.
    hopeless = jnp.where(state.infeasible, found.rounds >= 3, in_vain & (found.rounds >= asked))
    return ~jnp.where(found.best.is_valid, satisfied, hopeless) & (found.rounds < MOST_ROUNDS)


def _is_infeasible(case: Case, state: State) -> Array:
    proven: Array = lax.cond(
        state.search.best.is_valid | state.infeasible,
        lambda: state.infeasible,
        lambda: has_unbounded_dual(prepare(case)),
    )
    return proven


def finish(case: Case, state: State, stop: Stopping, infeasible: Array) -> Solution:
    return conclude(case, state.ascent, state.search, state.price_scale, stop.gap, infeasible)


def _budget(case: Case, method: str) -> Budget:
    return plan(case, rule_of(method).least_steps, explore=method == "hybrid")
