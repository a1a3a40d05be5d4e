"""The analyst's functions. They work in float64 and validate, so they are not for `jax.jit`."""

import os
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import jax
from jax.typing import ArrayLike

from ucjax.formats.added_assets import with_traced_vehicles
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.json_file import Document
from ucjax.formats.logs.session_log import read_sessions
from ucjax.formats.read_options import LOG_OPTIONS
from ucjax.formats.vehicles.grouping import with_fleet_per_session
from ucjax.formats.vehicles.log_days import AVERAGE
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.options import DEFAULT_GAP, DEFAULT_STEP, DEFAULT_WINDOW
from ucjax.model.seeds import plain_seed
from ucjax.model.solution import Solution
from ucjax.model.traced import is_traced
from ucjax.report.result import Result
from ucjax.results.document import refusal, result_document
from ucjax.results.reasons.proven import proven_reasons
from ucjax.runtime.job import Options
from ucjax.studies.charging.comparison import compare
from ucjax.studies.charging.fleets import with_sessions, with_vehicles
from ucjax.studies.charging.strategies import check_has_vehicles
from ucjax.studies.proving import sharpened
from ucjax.studies.rolling.plan import plan_windows
from ucjax.studies.rolling.stitching import roll

_READING = ("decimal", "dates", "encoding", *LOG_OPTIONS)


def analyse(case: Case, solution: Solution) -> Result:
    """Validate a solution, sharpen its prices and settle each asset; or say why there is none."""
    if solution.power.dtype.itemsize < 8:
        raise InputError(
            "a float32 solution is too coarse to validate; call "
            'jax.config.update("jax_enable_x64", True) before loading the case'
        )
    if solution.on.shape != (shape := (len(case.thermal.on_t0), len(case.demand))):
        raise InputError(f"the solution has the shape {solution.on.shape}; the case has {shape}")
    if case.buses is not None and solution.network is None:
        raise InputError("the case has a network, and the solution is of a case without one")
    return Result(result_document(case_document(case), sharpened(case, solution), {}))


def solve_rolling(
    case: Case,
    *,
    window: float = DEFAULT_WINDOW,
    step: float = DEFAULT_STEP,
    method: str = "hybrid",
    gap: float = DEFAULT_GAP,
    seed: ArrayLike = 0,
    rounds: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Result:
    """Solve a long case in windows of `window` hours, keeping `step` hours of each.

    Args:
        method, gap, seed, rounds: as for `solve`, in each window.
        folder: keeps the finished windows, so that the same call resumes.
        progress: called with the number of windows done.
    """
    document, options = case_document(case), Options(method, gap, rounds, plain_seed(seed))
    plan, store = plan_windows(document, window, step), None if folder is None else Path(folder)
    if reasons := proven_reasons(document):
        return Result(refusal(document, reasons, options.used))
    with jax.enable_x64(True):
        return Result(
            roll(document, plan, options, store, progress or (lambda _: None), case.monitoring_room)
        )


def compare_charging(
    case: Case,
    *,
    method: str = "hybrid",
    gap: float = DEFAULT_GAP,
    seed: ArrayLike = 0,
    rounds: int | None = None,
    prove: bool | float = True,
    fleet: Mapping[str, Any] | None = None,
) -> Result:
    """Solve with no EVs, with charging on arrival, with smart charging and with V2G.

    Args:
        method, gap, seed, rounds: as for `solve`, in each strategy.
        prove: True for a short proof of each, if the case is small; False for none; or the seconds
            that each proof may take.
        fleet: the arguments of `add_fleet`, for one more fleet. Its log may have any number of
            sessions, and is not pooled unless that is asked for.
    """
    if not (isinstance(prove, int | float) and prove >= 0):
        raise InputError(f"prove is {prove!r}; expected True, False or a number of seconds")
    document = case_document(case)
    if fleet is not None:
        document = _with_fleet(document, **{"name": "vehicles", "pooled": False, **fleet})
    check_has_vehicles(document, "case")
    options = Options(method, gap, rounds, plain_seed(seed))
    with jax.enable_x64(True):
        return Result(compare(document, options, prove, lambda _: None, case.monitoring_room))


def add_fleet(
    case: Case,
    name: str,
    *,
    sessions: str | os.PathLike[str] | None = None,
    columns: Mapping[str, str] | None = None,
    log_day: str | date | None = None,
    pooled: bool = True,
    **description: Any,
) -> Case:
    """The case with more vehicles: `vehicles=`, `battery_kwh=` and the other keys of a description.

    `bus=` names where they charge, in a case with a network.
    With `sessions`, the path of a charging log, that log gives the plug-in times and the driving.
    `columns` names its headings, and `case.about.notes` then says what was left out.
    `log_day` picks its days. Unless it is `pooled`, each of its sessions becomes a fleet.

    A description can be traced, and differentiated in every number. A log cannot.
    """
    if is_traced([case, description]):
        if sessions is not None or log_day is not None:
            raise InputError(
                f"fleet {name!r}: a log cannot be read under jax.jit or jax.grad; add the fleet "
                "first, and scale it with Scenarios(fleet_size=...).apply"
            )
        return with_traced_vehicles(case, name, description)
    of_the_log = {"sessions": sessions, "columns": columns, "log_day": log_day, "pooled": pooled}
    document = _with_fleet(case_document(case), name, **description | of_the_log)
    document = with_fleet_per_session(document, f"fleet {name!r}")
    return build_case(document).replace(monitoring_room=case.monitoring_room)


def _with_fleet(document: Document, name: str, **arguments: Any) -> Document:
    keys = ("sessions", "columns", "log_day", "pooled")
    sessions, columns, day, is_pooled = (arguments.pop(key, None) for key in keys)
    description = {key: x.item() if hasattr(x, "item") else x for key, x in arguments.items()}
    if sessions is None:
        if day is not None:
            raise InputError(f"fleet {name!r}: log_day needs sessions, the path of a log")
        return with_vehicles(document, name, description)
    reading = {key: description.pop(key) for key in _READING if key in description}
    log = read_sessions(sessions, columns=columns, **reading)
    return with_sessions(document, name, log, description, day=day or AVERAGE, is_pooled=is_pooled)
