"""Compile the solver's stages for `run`. Its state passes between them as a plain list of arrays,
so that programs from the cache can be run without importing the solver."""

import contextlib
import gc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
from jax import Array
from jax.stages import Compiled

from ucjax import solver
from ucjax.certify.exact_prices import with_exact_prices
from ucjax.model.case import Case
from ucjax.model.request import Stopping, WarmStart
from ucjax.model.solution import Solution
from ucjax.runtime.compiling import quick_options
from ucjax.runtime.program_cache import CacheEntry

Leaves = list[Array]


def compile_stages(
    case: Case, stop: Stopping, seed: int, method: str, platform: str, entry: CacheEntry
) -> tuple[list[Compiled], Leaves]:
    """The programs that start, advance and finish; and the first one's answer.

    Each compiles in the background while the next is traced and the first one runs.
    """
    layout = list[Any]()

    def start(case: Case, seed: Array) -> Leaves:
        leaves, tree = jax.tree.flatten(solver.start(case, seed, WarmStart(), method))
        layout.append(tree)
        return leaves

    def advance(case: Case, stop: Stopping, leaves: Leaves) -> tuple[Leaves, dict[str, Array]]:
        state = solver.advance(case, layout[0].unflatten(leaves), method)
        return jax.tree.leaves(state), {
            "rounds": state.search.rounds,
            "cost": case.period_hours * state.search.best.cost,
            "bound": case.period_hours * state.bound,
            "gap": state.gap,
            "infeasible": state.infeasible,
            "goes_on": solver.should_go_on(case, state, stop, method),
        }

    def finish(case: Case, stop: Stopping, leaves: Leaves, infeasible: Array) -> Solution:
        solution = solver.finish(case, layout[0].unflatten(leaves), stop, infeasible)
        return with_exact_prices(case, solution, stop.gap)

    with _without_collection(), ThreadPoolExecutor(2) as pool:

        def compile_and_run(lowered: Any) -> tuple[Compiled, Any, Leaves]:
            program = lowered.compile(quick_options(case, platform))
            return program, entry.pack(program), program(case, seed)

        traced = jax.jit(start).trace(case, seed)
        first = pool.submit(compile_and_run, traced.lower())
        options = quick_options(case, platform, searches_prices=False)
        later = [
            pool.submit(jax.jit(stage).lower(case, stop, traced.out_info, *more).compile, options)
            for stage, more in ((advance, ()), (finish, (False,)))
        ]
    (starter, packed, state), others = first.result(), [future.result() for future in later]
    entry.store([packed, *map(entry.pack, others)])
    return [starter, *others], state


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Tracing makes many objects and frees few, so a search for garbage only delays it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
