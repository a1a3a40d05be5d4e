"""Run a solve against a clock and Ctrl-C, and show its progress."""

import argparse
import atexit
import contextlib
import gc
import math
import os
import time

import jax

from ucjax.cli.interrupts import leave_at_once, on_interrupt
from ucjax.cli.progress import Progress
from ucjax.formats.json_file import Document
from ucjax.model.case import Case
from ucjax.model.solution import Solution
from ucjax.model.status import ProofEnd
from ucjax.proof import effort
from ucjax.runtime import host_loop
from ucjax.runtime.blas import claim_blas_buffers
from ucjax.runtime.devices import devices_of, share_accelerators
from ucjax.runtime.job import Options
from ucjax.runtime.limits import host_limit, process_limits, usable_cores
from ucjax.runtime.memory import bytes_to_solve, sizes_in, solves_held
from ucjax.studies.charging.solving import Outcome, solve_document
from ucjax.studies.proving import after_search

# Of the time until the search ended. A proof stops so much before the time limit, since what it
# found must still be dispatched, and that program may have to be compiled.
SHARE_AFTER_PROOF = 0.2
# The price search may take this share of the time that is left. However little that is, it gets
# this share of the time already spent: worse prices would save nothing that anyone could notice.
PRICES_SHARE, LEAST_PRICES_SHARE = 0.5, 0.15
RESULT_SECONDS = 20e-6  # for each unit and period, to validate, settle and write a schedule


def set_up_jax(device: str) -> None:
    """For a process that is ours, unlike the library's. `device` is as `--device` has it."""
    share_accelerators()
    if process_limits():
        claim_blas_buffers()
    if device == "cpu":  # or JAX would start an accelerator too, and put the case on it
        jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    # Recording where each operation came from is a large part of the time that lowering takes.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # On the way out, Python would search all that tracing has left for garbage.
    atexit.register(gc.freeze)


def make_each_core_a_device(document: Document) -> None:
    """One solve keeps about one core busy. A device count that the user chose stands."""
    if "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ:
        return
    fitting = solves_held(host_limit(), bytes_to_solve(sizes_in(document)))
    with contextlib.suppress(RuntimeError):  # JAX is already running
        jax.config.update("jax_num_cpu_devices", min(usable_cores(), fitting))


def options_of(flags: argparse.Namespace) -> Options:
    return Options(flags.method, flags.gap, flags.rounds, flags.seed)


def run(document: Document, flags: argparse.Namespace, began: float) -> Document:
    """The audited result."""
    found, used = solved(document, flags, began)
    return found.result(used)


def solved(document: Document, flags: argparse.Namespace, began: float) -> tuple[Outcome, Document]:
    """In float64 on the chosen device. Also the options that were used, and what stopped it."""
    set_up_jax(flags.device)
    device = devices_of(flags.device)[0]
    options = options_of(flags)._replace(polishes=True, runs_once=True)
    with jax.default_device(device), Progress(began, quiet=flags.quiet) as progress:
        cells = len(document["thermal_generators"]) * document["time_periods"]
        watcher = ClockWatcher(progress, began, flags.time_limit - RESULT_SECONDS * cells)

        def proved(case: Case, searched: Document, solution: Solution) -> Solution:
            if watcher.stopped_by != "search":
                return solution
            watcher.leave_room(SHARE_AFTER_PROOF * (time.monotonic() - began))
            return after_search(case, searched, solution, options, flags.prove, watcher)

        with on_interrupt(watcher.interrupt):
            found = solve_document(document, options, proved, watcher=watcher)
        used = options.used | {"device": device.platform, "stopped_by": watcher.ending()}
        return found, used


class ClockWatcher(host_loop.Watcher, effort.Watcher):
    def __init__(self, progress: Progress, began: float, seconds: float) -> None:
        self.stopped_by = "search"
        self._progress, self._began, self._deadline = progress, began, began + seconds
        self._is_compiling = self._is_searching = self._is_interrupted = self._has_hurried = False
        self._round_began = self._longest_round = 0.0

    def interrupt(self) -> None:
        if not self._is_searching:
            leave_at_once()
        self._is_interrupted = True

    def compiling(self) -> None:
        if not self._is_compiling:
            self._progress.say("compiling" + ", and searching prices" * (not self._is_searching))
        self._is_compiling = True

    def pricing(self) -> None:
        if not self._is_compiling:
            self._progress.say("searching prices")

    def seconds_for_prices(self) -> float:
        now = time.monotonic()
        return max(PRICES_SHARE * (self._deadline - now), LEAST_PRICES_SHARE * (now - self._began))

    def hurrying(self) -> None:
        self._has_hurried = True

    def searching(self) -> None:
        self._is_searching, self._round_began = True, time.monotonic()

    def lets_go_on(self, latest: host_loop.Round, is_last: bool) -> bool:
        self._progress.show(*latest)
        now = time.monotonic()
        self._longest_round = max(self._longest_round, now - self._round_began)
        self._round_began = now
        if is_last:
            return False
        if self._is_interrupted:
            self.stopped_by = "interrupt"
        # Leave room for one more round and for the result. One without a schedule helps nobody,
        # so the clock waits for the first.
        elif math.isfinite(latest.cost) and now + 2 * self._longest_round >= self._deadline:
            self.stopped_by = "time_limit"
        awaits_one = math.isinf(latest.cost) and not self._is_interrupted
        return self.stopped_by == "search" or awaits_one

    def ending(self) -> str:
        """What stopped the search, or made it shorter."""
        return (
            "time_limit" if self._has_hurried and self.stopped_by == "search" else self.stopped_by
        )

    def lets_prove(self) -> bool:
        if not self._is_interrupted:
            self._progress.say("looking for a proof that there is no schedule")
        return not self._is_interrupted

    def leave_room(self, seconds: float) -> None:
        self._deadline -= seconds

    def proving(self, nodes: int, cost: float, bound: float) -> ProofEnd | None:
        if self._is_interrupted:
            self.stopped_by = "interrupt"
            return ProofEnd.INTERRUPT
        if math.isfinite(cost) and time.monotonic() >= self._deadline:
            self.stopped_by = "time_limit"
            return ProofEnd.TIME_LIMIT
        self._progress.show_proof(nodes, cost, bound)
        return None
