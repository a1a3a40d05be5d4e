"""`solve` and `redispatch`: traced under `jit` and `vmap`, and run from the host otherwise."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from ucjax import solver
from ucjax.certify import penalised
from ucjax.model.case import Case
from ucjax.model.options import DEFAULT_GAP
from ucjax.model.problem import prepare
from ucjax.model.request import WarmStart
from ucjax.model.seeds import seed_of
from ucjax.model.shapes import resized, sizes_of
from ucjax.model.solution import Multipliers, Redispatch, Solution
from ucjax.model.soundness import marked, soundness
from ucjax.runtime import host_loop
from ucjax.runtime.devices import default_device, device_of
from ucjax.runtime.job import Options, checked, checked_commitment, job_for, typed, with_more_room
from ucjax.runtime.padding import padded
from ucjax.runtime.programs import program
from ucjax.runtime.tracing import is_tracing, values_outside_jit
from ucjax.search.rounds import Search

_traced_solve = jax.jit(solver.solve, static_argnames="settings")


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
    float type. Cases of similar size share a compiled program, which is kept on disk unless the
    call is under `jit` or `vmap`. A NaN in the case raises `InputError`; under those two, it gives
    the status `INVALID`.

    Derivatives of any order hold the commitment and the fleets' modes still (docs/gradients.md).
    They reach the cost, the schedule and all marginal prices. Those of `lower_bound` and `gap` also
    hold the multipliers still, so they are not the slopes of the best bound. The convex-hull
    prices, `multipliers`, `history` and `violation` are not differentiated: their gradient is zero.
    So is that of an infinite cost. Gradients that can be relied on entry by entry need float64.

    Args:
        case: the problem, from `ucjax.load`.
        method: "hybrid", "csa", "gs", "nr" or "gwo". Static under `jax.jit`.
        gap: the search stops once (cost - bound) / bound is at most this.
        seed: a whole number or a JAX key. The same seed gives the same solution.
        rounds: the search stops after so many rounds, or at the first valid schedule if that
            comes later, or a few later if it still pays for shortfalls that it may avoid. More
            never gives a dearer schedule. By default it stops when it stalls.
        multipliers: start the price search here.
        on: a commitment [N, T] to try first. The result is no dearer than its dispatch.
    """
    commitment: Any = on
    options, warm = (
        Options(method, gap, rounds, seed),
        WarmStart(multipliers=multipliers, on=commitment),
    )
    if not is_tracing():
        solution: Solution = placed(host_loop.solve(case, options, warm), like=case.demand)
        return solution
    device = default_device()
    job = job_for(case, options, warm, device.platform)
    inputs = {"case": job.case, "request": job.request, "warm": job.warm}
    if (values := values_outside_jit(inputs)) is None:
        request, is_sound = job.request, soundness(job.case)
        if is_sound is not None:  # under `vmap`, all would wait for a search that cannot succeed
            request = request._replace(
                is_automatic=request.is_automatic | ~is_sound,
                most_work=request.most_work * is_sound,
            )
        solution = marked(_traced_solve(job.case, request, job.warm, job.settings), is_sound)
    else:
        # Only a derivative is being taken. The search is then the very one of a plain call.
        with jax.core.eval_context():
            _, found = host_loop.searched(
                job._replace(**values), options, device, host_loop.Watcher()
            )
        solution = _traced_finish(job.case, *found)
    return resized(solution, job.shape.sizes)


@jax.jit
def _traced_finish(
    case: Case, context: solver.Context, search: Search, dual_values: Array
) -> Solution:
    context = context._replace(problem=prepare(case))
    return solver.finish(case, context, search, context.ascent.prices, dual_values)


def redispatch(case: Case, on: ArrayLike, *, seed: ArrayLike = 0) -> Redispatch:
    """Run the units that are `on` [N, T] at least cost. A pure function, like `solve`.

    Reserve is given up first and load last, and either only where nothing else helps. `seed`
    rounds the modes of fleets that have a minimum power.

    `cost` leaves out each shortfall that the case does not price, so a loss should take
    `penalised_cost`. `on` must be 0 or 1, and no derivative reaches it.

    Derivatives of any order reach the costs, the schedule and `prices`, with the fleets' modes held
    still (docs/gradients.md). Where a shortfall has no price, `prices` hold the solver's penalty,
    whose gradient is zero. So is that of an infinite cost. Gradients that can be relied on entry by
    entry need float64.
    """
    numbers, shape = checked(case)
    numbers = padded(numbers)
    given = resized(WarmStart(on=checked_commitment(on, shape)), sizes_of(numbers))
    while True:
        result = call(penalised.redispatch, (numbers, given.on, seed_of(seed)), like=case.demand)
        if is_tracing() or not result.is_crowded or (roomier := with_more_room(numbers, 2)) is None:
            break
        numbers = roomier
    if is_tracing():
        result = marked(result, soundness(numbers, on=typed(on, None)))
    cropped: Redispatch = placed(resized(result, shape.sizes), like=case.demand)
    return cropped


def call(
    function: Callable[..., Any], arguments: tuple[Any, ...], *, like: Any, **static: Hashable
) -> Any:
    """Trace the function; or run it on the device of `like`, with its program kept on disk."""
    if is_tracing():
        return jax.jit(function, static_argnames=tuple(static))(*arguments, **static)
    with jax.default_device(device := device_of(like)):
        more: Any = static
        return program(function, arguments, [device], **more)(*arguments)


def placed(tree: Any, *, like: Any) -> Any:
    """As JAX arrays beside `like`."""
    if is_tracing():
        return tree
    return jax.device_put(tree, device_of(like) if getattr(like, "committed", False) else None)
