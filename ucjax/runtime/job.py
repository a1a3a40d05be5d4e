"""Check what a caller asks for, and put it in the shapes and types of a shared program."""

import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.fields import declarations
from ucjax.model.options import DEFAULT_GAP, LONGEST_SOLVE, METHODS, MOST_ROUNDS
from ucjax.model.request import Request, WarmStart
from ucjax.model.seeds import seed_of
from ucjax.model.settings import (
    MOST_MONITORING_ROOM,
    SPARE_ROOM,
    Effort,
    Settings,
    Shape,
    effort_for,
    most_patience_for,
    settings_for,
)
from ucjax.model.shapes import batch_hint, numbers_only, resized, sizes_of
from ucjax.model.solution import Multipliers
from ucjax.model.soundness import check_numbers, is_flag, known
from ucjax.model.traced import numpy_for
from ucjax.runtime.padding import padded


class Options(NamedTuple):
    """All in which the library and the commands differ. The first four are those of `solve`."""

    method: str = "hybrid"
    gap: ArrayLike = DEFAULT_GAP
    rounds: ArrayLike | None = None
    seed: ArrayLike = 0
    is_brief: bool = False  # a search is short by default, where that loses little
    polishes: bool = False  # the convex-hull prices are made exact, where that is affordable
    runs_once: bool = False  # the process solves one case, so compiling is most of a small one

    @property
    def used(self) -> dict[str, Any]:
        """For the `solver` key of a result."""
        return {"method": self.method, "seed": self.seed}


class Job(NamedTuple):
    case: Case  # padded
    request: Request
    warm: WarmStart  # padded
    settings: Settings
    shape: Shape  # before padding

    def with_more_room(self, pressure: float) -> "Job | None":
        """For a network's limits, of which there were so many times too many. None at the cap."""
        case = with_more_room(self.case, pressure)
        return None if case is None else self._replace(case=case)


def with_more_room(case: Case, pressure: float) -> Case | None:
    if case.monitoring_room >= MOST_MONITORING_ROOM:
        return None
    factor = 2 ** math.ceil(math.log2(SPARE_ROOM * max(pressure, 1)))
    return case.replace(monitoring_room=min(factor * case.monitoring_room, MOST_MONITORING_ROOM))


def job_for(case: Case, options: Options, warm: WarmStart, platform: str) -> Job:
    if options.method not in METHODS:
        raise InputError(f"unknown method {options.method!r}; expected one of {', '.join(METHODS)}")
    case, shape = checked(case)
    case = padded(case)
    if (packing := case._sparsity and case._sparsity.packing) is not None:
        shape = shape._replace(slow_share=len(packing.units) / len(packing.unit_places))
    settings = settings_for(shape, options.method, platform)
    request = request_for(options, effort_for(shape, settings), shape, case.demand.dtype)
    warm = WarmStart(
        multipliers=checked_multipliers(warm.multipliers, shape, case.demand.dtype),
        on=None if warm.on is None else checked_commitment(warm.on, shape, is_hint=True),
    )
    return Job(case, request, resized(warm, sizes_of(case)), settings, shape)


def request_for(options: Options, effort: Effort, shape: Shape, dtype: Any) -> Request:
    if isinstance(options.rounds, int | float) and not 0 <= options.rounds <= MOST_ROUNDS:
        raise InputError(f"rounds is {options.rounds}; expected 0 to {MOST_ROUNDS}")
    if (gap := known(typed(options.gap, dtype))) is not None and np.isnan(gap).any():
        raise InputError("gap is nan; expected a number")
    rounds, spare_rounds = options.rounds, 0
    if rounds is None and options.is_brief and effort.brief_rounds is not None:
        rounds, spare_rounds = effort.brief_rounds, effort.patience
    return Request(
        seed=seed_of(options.seed),
        gap=typed(options.gap, dtype),
        rounds=typed(MOST_ROUNDS if rounds is None else rounds, np.int32),
        spare_rounds=typed(spare_rounds, np.int32),
        is_automatic=typed(rounds is None, bool),
        patience=typed(effort.patience, np.int32),
        most_patience=typed(most_patience_for(shape), np.int32),
        most_work=typed(effort.rounds, np.int32),
    )


def checked(case: Case) -> tuple[Case, Shape]:
    """The case as the solver reads it, before padding."""
    check_numbers(case := numbers_only(case))
    if len(case.demand) > LONGEST_SOLVE:
        raise InputError(
            f"the case has {len(case.demand):,} periods, and one solve takes {LONGEST_SOLVE:,} at "
            "most; use ucjax.solve_rolling"
        )
    if not (isinstance(room := case.monitoring_room, int) and 1 <= room <= MOST_MONITORING_ROOM):
        raise InputError(f"monitoring_room is {room!r}; expected 1 to {MOST_MONITORING_ROOM}")
    return case, Shape(sizes_of(case), has_ramps=case.thermal.ramps is not None)


def checked_commitment(on: Any, shape: Shape, *, is_hint: bool = False) -> Any:
    """A fraction is refused. In a hint, which cannot make an answer wrong, it gets a warning."""
    on, expected = typed(on, None), (shape.sizes["N"], shape.sizes["T"])
    if on.shape != expected:
        raise InputError(
            f"on has the shape {on.shape}; expected {expected}, units by periods"
            + batch_hint(on.shape, expected)
        )
    if (values := known(on)) is not None and len(odd := np.argwhere(~is_flag(1.0 * values))):
        fault = f"on{odd[0].tolist()} is {values[tuple(odd[0])]:g}; expected 0 or 1"
        if not is_hint:
            raise InputError(f"{fault}. To round it, pass on > 0.5")
        warnings.warn(f"{fault}, so it counts as on > 0.5", stacklevel=2)
    return on > 0.5


def checked_multipliers(given: Multipliers | None, shape: Shape, dtype: Any) -> Multipliers | None:
    """With every field that the case has a use for. What is left out is NaN, and starts cold."""
    if given is None:
        return None
    fields: dict[str, Any] = {}

    def take(name: str, value: Any, expected: tuple[int, ...]) -> None:
        fields[name] = typed(value, dtype)
        if fields[name].shape != expected:
            raise InputError(
                f"multipliers.{name} has the shape {fields[name].shape}; expected {expected}"
                + batch_hint(fields[name].shape, expected)
            )

    for name, field in declarations(Multipliers).items():
        if field.axes == "NT" and not shape.has_ramps:
            continue
        if field.axes == "GT":
            continue
        if field.axes in ("B", "QT") and not shape.sizes[field.axes[0]]:
            continue
        if name.startswith("backing") and not shape.sizes["Q"]:
            continue
        expected, value = tuple(shape.sizes[axis] for axis in field.axes), getattr(given, name)
        take(name, np.full(expected, np.nan) if value is None else value, expected)
    if shape.has_network and given.limits is not None and given.limit_codes is not None:
        places = typed(given.limit_codes, dtype).shape[:1]
        take("limits", given.limits, (*places, shape.sizes["T"]))
        take("limit_codes", given.limit_codes, (*places, 3))
    return dataclasses.replace(Multipliers(), **fields)


def typed(value: Any, dtype: Any) -> Any:
    """In NumPy if it is concrete, since converting it on the device would compile a program."""
    return numpy_for(value).asarray(value, dtype)
