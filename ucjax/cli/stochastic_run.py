"""Run a stochastic commitment against a clock and Ctrl-C, here or on several machines."""

import argparse
import hashlib
import operator
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

import ucjax
from ucjax.audit.scenario import scenario_case
from ucjax.cli.cluster import Cluster, of_all, run_in
from ucjax.cli.interrupts import on_interrupt
from ucjax.cli.progress import Progress
from ucjax.cli.run import ClockWatcher, make_each_core_a_device, options_of, set_up_jax, solved
from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.model.errors import InputError
from ucjax.model.quantities import Fields
from ucjax.model.scenarios import Scenarios
from ucjax.model.solution import Plan
from ucjax.runtime import stochastic_loop
from ucjax.runtime.devices import devices_of, least_of_all
from ucjax.runtime.host_loop import Round
from ucjax.runtime.job import Options, checked
from ucjax.runtime.memory import check_fits, check_scenarios_fit, limit_on, sizes_in
from ucjax.runtime.stochastic_job import Aversion, checked_futures, stochastic_job_for
from ucjax.runtime.stochastic_library import plan_of
from ucjax.stochastic.hindsight import is_certain

_ENDS = ("search", "time_limit", "interrupt")  # of which a later one outweighs an earlier


class _Question(NamedTuple):
    document: Document
    fields: Fields
    probabilities: NDArray[np.float64]
    aversion: Aversion
    options: Options
    device: str
    name: str  # of the case


def find_plan(
    document: Document,
    fields: Fields,
    probabilities: NDArray[np.float64],
    flags: argparse.Namespace,
    began: float,
) -> tuple[Plan, Document] | None:
    """In float64, with the device and what stopped the search. None in a process other than 0."""
    set_up_jax(flags.device)
    make_each_core_a_device(document)
    if is_certain(Scenarios(**fields)):
        return None if flags.process_id else _with_hindsight(document, fields, flags, began)
    aversion = Aversion(flags.cvar_weight, flags.cvar_level)
    question = _Question(
        document, fields, probabilities, aversion, options_of(flags), flags.device, flags.case
    )
    with Progress(began, quiet=flags.quiet) as progress:
        watcher = _Watcher(progress, began, flags.time_limit)
        with on_interrupt(watcher.interrupt):
            if (cluster := Cluster.of(flags)) is None:
                return _alone(question, watcher)
            progress.say(f"waiting for {cluster.processes} processes at {cluster.coordinator}")
            found: tuple[Plan, Document] | None
            found = run_in(cluster, partial(_with_others, question), watcher)
            return found


def _with_hindsight(
    document: Document, fields: Fields, flags: argparse.Namespace, began: float
) -> tuple[Plan, Document]:
    """As the command `solve` would, with its proof of a small case."""
    varied = scenario_case(document, jax.tree.map(operator.itemgetter(0), fields))
    found, used = solved(
        varied, argparse.Namespace(**vars(flags) | {"prove": not flags.no_prove}), began
    )
    return jax.device_get(plan_of(build_case(document), found.solution)), used


def _alone(question: _Question, watcher: "_Watcher") -> tuple[Plan, Document]:
    devices = devices_of(question.device)
    plan = _solve(question, devices, watcher)
    return plan, {"device": devices[0].platform, "stopped_by": watcher.stopped_by}


def _with_others(question: _Question, watcher: "_Watcher") -> tuple[Plan, Document] | None:
    set_up_jax(question.device)
    make_each_core_a_device(question.document)
    devices = devices_of(question.device)
    _check_alike(question, devices)
    plan = _solve(question, devices, watcher)
    end = _ENDS[of_all(_ENDS.index(watcher.ending())).max()]
    return (
        None if jax.process_index() else (plan, {"device": devices[0].platform, "stopped_by": end})
    )


def _solve(question: _Question, devices: Sequence[jax.Device], watcher: "_Watcher") -> Plan:
    _check_memory(question, devices)
    case, scenarios = build_case(question.document), Scenarios(**question.fields)
    futures = checked_futures(checked(case)[0], scenarios, question.probabilities)
    job = stochastic_job_for(
        case, futures, question.aversion, question.options, devices[0].platform
    )
    return stochastic_loop.solve(job, devices, watcher)


def _check_memory(question: _Question, devices: Sequence[jax.Device]) -> None:
    """All processes refuse together, or the others would wait for ever."""
    sizes, count, limit = (
        sizes_in(question.document),
        len(question.probabilities),
        limit_on(devices),
    )
    try:
        check_fits(sizes, question.name, limit)
        check_scenarios_fit(sizes, count, question.name, limit, len(devices))
    except InputError:
        least_of_all(0, devices)
        raise
    if not least_of_all(1, devices):
        raise InputError("--coordinator: another process has too little memory, and says how much")


def _check_alike(question: _Question, devices: Sequence[jax.Device]) -> None:
    """Processes that differ would wait for each other for ever, or mix two problems."""
    counts = np.bincount([device.process_index for device in devices])
    if len(set(counts)) > 1:
        raise InputError(
            f"--coordinator: the processes have {', '.join(map(str, counts))} devices, and need "
            "the same number; on CPUs, set JAX_NUM_CPU_DEVICES"
        )
    parts: dict[str, Any] = {
        "versions of ucjax or JAX": (ucjax.__version__, jax.__version__),
        "cases": checked(build_case(question.document))[0],
        "scenarios": (question.fields, question.probabilities),
        "options": (question.aversion, question.options),
    }
    digests = of_all([_digest(part) for part in parts.values()])
    for name, column in zip(parts, digests.T, strict=True):
        if (differs := column != column[0]).any():
            raise InputError(
                f"--coordinator: processes 0 and {differs.argmax()} have different {name}"
            )


def _digest(tree: Any) -> int:
    """Of single precision, since machines may differ in the last digits of what they derive."""
    digest = hashlib.sha256()
    for leaf in map(np.asarray, jax.tree.leaves(tree)):
        digest.update((leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf).tobytes())
    return int.from_bytes(digest.digest()[:3])


class _Watcher(ClockWatcher, stochastic_loop.Watcher):
    _has_compiled = False  # in this round

    def compiling(self) -> None:
        self._has_compiled = self._is_searching
        super().compiling()

    def lets_go_on(self, latest: Round, is_last: bool) -> bool:
        if self._has_compiled:  # then its length says nothing of the rounds to come
            self._has_compiled, self._round_began = False, time.monotonic()
        return super().lets_go_on(latest, is_last)

    def dispatching(self, done: int, count: int) -> None:
        self._progress.show_share(done, count, "scenarios")

    def lets_finish_round(self) -> bool:
        if self._is_interrupted:
            self.stopped_by = "interrupt"
        elif time.monotonic() >= self._deadline:
            self.stopped_by = "time_limit"
        return self.stopped_by == "search"
