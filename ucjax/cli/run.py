"""Run the solver's compiled stages one call at a time, against a clock and Ctrl-C."""

import argparse
import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax

from ucjax import solver
from ucjax.cli.progress import Progress
from ucjax.errors import InputError
from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.formats.result_document import result_document
from ucjax.model.case import Case
from ucjax.model.solution import Solution

_INSTALL = {"gpu": 'pip install ".[cuda]"', "tpu": 'pip install "jax[tpu]"'}


def run(document: Document, options: argparse.Namespace, began: float) -> Document:
    """Solve in float64 on the chosen device, and return the audited result."""
    jax.config.update("jax_enable_x64", True)
    device = _device(options.device)
    with jax.default_device(device), Progress(began, quiet=options.quiet) as progress:
        case = build_case(document)
        solution, stopped_by = _solve(
            solver.normalised(case), options, began + options.time_limit, progress
        )
        used = {"method": options.method, "seed": options.seed, "device": device.platform}
        return result_document(document, case.names, solution, used | {"stopped_by": stopped_by})


def _device(kind: str) -> jax.Device:
    try:
        return jax.devices(None if kind == "auto" else kind)[0]
    except RuntimeError as error:
        if kind not in _INSTALL:
            raise InputError(f"--device {kind}: JAX cannot start: {error}") from None
        raise InputError(
            f"--device {kind}: JAX finds no {kind.upper()} here. On a machine with one, run "
            f"{_INSTALL[kind]} in the ucjax checkout; or use --device cpu"
        ) from None


def _solve(
    case: Case, options: argparse.Namespace, deadline: float, progress: Progress
) -> tuple[Solution, str]:
    method, gap = options.method, options.gap

    @jax.jit
    def advance(case: Case, state: solver.State, gap: jax.Array) -> tuple[solver.State, jax.Array]:
        state = solver.advance(case, state, method)
        return state, solver.should_go_on(case, state, gap, method)

    progress.say("compiling, and searching prices")
    # Each stage compiles in the background while the next is traced and the first one runs.
    with ThreadPoolExecutor(2) as pool:
        traced = jax.jit(partial(solver.start, method=method)).trace(case, options.seed)
        start = traced.lower()
        started = pool.submit(lambda: start.compile()(case, options.seed))
        next_round = pool.submit(advance.lower(case, traced.out_info, gap).compile)
        finish = pool.submit(
            jax.jit(solver.finish).lower(case, traced.out_info, gap, False).compile
        )
        state, stopped_by = started.result(), "search"
        step = next_round.result()

    with _catching_interrupt() as interrupted:
        while True:
            state, going_on = step(case, state, gap)
            valid = bool(state.search.best.is_valid)
            progress.show(
                int(state.search.rounds), float(state.search.best.cost), float(state.bound)
            )
            if not going_on:
                break
            # A result without a schedule helps nobody, so the clock waits for the first one.
            if interrupted.is_set() or (valid and time.monotonic() >= deadline):
                stopped_by = "interrupt" if interrupted.is_set() else "time_limit"
                break
        infeasible = bool(state.infeasible) and not valid
        if not (valid or infeasible or interrupted.is_set()):
            progress.say("looking for a proof that there is no schedule")
            infeasible = bool(jax.jit(solver.prove_infeasible)(case, state))
        return jax.device_get(finish.result()(case, state, gap, infeasible)), stopped_by


@contextlib.contextmanager
def _catching_interrupt() -> Iterator[threading.Event]:
    """Turn Ctrl-C into a request to stop after the current round."""
    interrupted = threading.Event()
    previous = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
