"""Run the solver's compiled stages one call at a time, against a clock and Ctrl-C."""

import argparse
import math
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from ucjax.cli.interrupts import leave_at_once, on_interrupt
from ucjax.cli.progress import Progress
from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.model.case import Case
from ucjax.model.request import normalised, stopping
from ucjax.model.solution import Solution
from ucjax.results.document import result_document
from ucjax.runtime.compiling import compiled
from ucjax.runtime.devices import devices_of
from ucjax.runtime.program_cache import CacheEntry, default_folder

Standing = dict[str, Any]  # of the search after a round; see `stages`


def run(document: Document, options: argparse.Namespace, began: float) -> Document:
    """Solve in float64 on the chosen device, and return the audited result."""
    jax.config.update("jax_enable_x64", True)
    device = devices_of(options.device)[0]
    with jax.default_device(device), Progress(began, quiet=options.quiet) as progress:
        case, deadline = normalised(build_case(document)), began + options.time_limit
        solution, stopped_by = _solve(case, options, device, deadline, progress)
        used = {"method": options.method, "seed": options.seed, "device": device.platform}
        return result_document(document, solution, used | {"stopped_by": stopped_by})


def _solve(
    case: Case, options: argparse.Namespace, device: jax.Device, deadline: float, progress: Progress
) -> tuple[Solution, str]:
    stop = stopping(options.gap, options.rounds)
    entry = CacheEntry(default_folder(), ("stages", options.method), (case, stop), [device])
    with on_interrupt(leave_at_once):
        if programs := entry.load():
            progress.say("searching prices")
            state = programs[0](case, options.seed)
        else:
            progress.say("compiling, and searching prices")
            from ucjax.cli.stages import compile_stages

            programs, state = compile_stages(
                case, stop, options.seed, options.method, device.platform, entry
            )
    _, advance, finish = programs

    interrupted = threading.Event()
    with on_interrupt(interrupted.set):
        step = partial(advance, case, stop)
        state, standing, stopped_by = _search(step, state, deadline, interrupted, progress)
        valid = math.isfinite(standing["cost"])
        infeasible = bool(standing["infeasible"]) and not valid
        if not (valid or infeasible or interrupted.is_set()):
            progress.say("looking for a proof that there is no schedule")
            infeasible = bool(
                compiled("proof", _proof, (case,), case, [device], default_folder())(case)
            )
        return jax.device_get(finish(case, stop, state, infeasible)), stopped_by


def _proof(case: Case) -> jax.Array:
    from ucjax.certify.infeasibility import has_unbounded_dual
    from ucjax.model.problem import prepare

    return has_unbounded_dual(prepare(case))


def _search(
    step: Callable[[Any], tuple[Any, Standing]],
    state: Any,
    deadline: float,
    interrupted: threading.Event,
    progress: Progress,
) -> tuple[Any, Standing, str]:
    longest = 0.0
    while True:
        began = time.monotonic()
        state, standing = step(state)
        now = {key: x.item() for key, x in standing.items()}
        progress.show(now["rounds"], now["cost"], now["bound"], now["gap"])
        longest = max(longest, time.monotonic() - began)
        if not now["goes_on"]:
            return state, now, "search"
        if interrupted.is_set():
            return state, now, "interrupt"
        # Leave room for one more round and for the result. One without a schedule helps nobody,
        # so the clock waits for the first.
        if math.isfinite(now["cost"]) and time.monotonic() + 2 * longest >= deadline:
            return state, now, "time_limit"
