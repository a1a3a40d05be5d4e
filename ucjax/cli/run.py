"""Run the solver's compiled stages one call at a time, against a clock and Ctrl-C."""

import argparse
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax

from ucjax import solver
from ucjax.cli.interrupts import leave_at_once, on_interrupt
from ucjax.cli.progress import Progress
from ucjax.compiling import quick_options
from ucjax.devices import devices_of
from ucjax.exact_prices import with_exact_prices
from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.formats.result_document import result_document
from ucjax.model.case import Case
from ucjax.model.solution import Solution

# Returns the next state, its gap, and whether to go on.
Round = Callable[[solver.State], tuple[solver.State, jax.Array, jax.Array]]


def run(document: Document, options: argparse.Namespace, began: float) -> Document:
    """Solve in float64 on the chosen device, and return the audited result."""
    jax.config.update("jax_enable_x64", True)
    device = devices_of(options.device)[0]
    with jax.default_device(device), Progress(began, quiet=options.quiet) as progress:
        case = build_case(document)
        solution, stopped_by = _solve(
            solver.normalised(case), options, device, began + options.time_limit, progress
        )
        used = {"method": options.method, "seed": options.seed, "device": device.platform}
        return result_document(document, solution, used | {"stopped_by": stopped_by})


def _solve(
    case: Case, options: argparse.Namespace, device: jax.Device, deadline: float, progress: Progress
) -> tuple[Solution, str]:
    method, stop = options.method, solver.stopping(options.gap, options.rounds)
    quick = quick_options(case, device.platform)

    @jax.jit
    def advance(
        case: Case, stop: solver.Stopping, state: solver.State
    ) -> tuple[solver.State, jax.Array, jax.Array]:
        state = solver.advance(case, state, method)
        return state, state.gap, solver.should_go_on(case, state, stop, method)

    progress.say("compiling, and searching prices")
    # Each stage compiles in the background while the next is traced and the first one runs.
    with on_interrupt(leave_at_once), ThreadPoolExecutor(2) as pool:
        start = jax.jit(partial(solver.start, warm=solver.WarmStart(), method=method))
        traced = start.trace(case, options.seed)
        lowered, shapes = traced.lower(), traced.out_info
        started = pool.submit(lambda: lowered.compile(quick)(case, options.seed))
        next_round = pool.submit(advance.lower(case, stop, shapes).compile, quick)
        finish = pool.submit(jax.jit(_finish).lower(case, shapes, stop, False).compile, quick)

    interrupted = threading.Event()
    with on_interrupt(interrupted.set):
        step = partial(next_round.result(), case, stop)
        state, stopped_by = _search(
            step, started.result(), deadline, interrupted, progress, float(case.period_hours)
        )
        valid = bool(state.search.best.is_valid)
        infeasible = bool(state.infeasible) and not valid
        if not (valid or infeasible or interrupted.is_set()):
            progress.say("looking for a proof that there is no schedule")
            proof = jax.jit(solver.prove_infeasible).lower(case, state).compile(quick)
            infeasible = bool(proof(case, state))
        return jax.device_get(finish.result()(case, state, stop, infeasible)), stopped_by


def _finish(
    case: Case, state: solver.State, stop: solver.Stopping, infeasible: jax.Array
) -> Solution:
    return with_exact_prices(case, solver.finish(case, state, stop, infeasible), stop.gap)


def _search(
    step: Round,
    state: solver.State,
    deadline: float,
    interrupted: threading.Event,
    progress: Progress,
    hours: float,
) -> tuple[solver.State, str]:
    longest = 0.0
    while True:
        began = time.monotonic()
        state, gap, going_on = step(state)
        found = state.search
        cost, bound = (hours * float(x) for x in (found.best.cost, state.bound))
        progress.show(int(found.rounds), cost, bound, float(gap))
        longest = max(longest, time.monotonic() - began)
        if not going_on:
            return state, "search"
        if interrupted.is_set():
            return state, "interrupt"
        # Leave room for one more round and for the result. One without a schedule helps nobody,
        # so the clock waits for the first.
        if found.best.is_valid and time.monotonic() + 2 * longest >= deadline:
            return state, "time_limit"
