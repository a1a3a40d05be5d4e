"""Step through a long case by hand, in the windows that a rolling solve would see."""

from typing import Any

import jax
import numpy as np

from ucjax.formats.case_document import case_document
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.shapes import batch_hint, float_type, in_full
from ucjax.model.solution import Schedule, schedule_fields
from ucjax.model.traced import is_traced, numpy_for
from ucjax.studies.rolling import windows
from ucjax.studies.rolling.stores import Stores
from ucjax.studies.rolling.windows import Seam


class Stepper:
    """Cuts windows of so many `periods` from a long case, and carries the state between them.

    It holds no state of its own. Make it outside `jax.jit`; its methods can then be traced, and
    gradients pass through a seam's output, energy and budgets.
    """

    def __init__(self, case: Case, periods: int) -> None:
        if is_traced(case):
            raise InputError(
                "a Stepper cannot be made of a traced case; make it first, and vary each window "
                "with `replace`"
            )
        self._dtype = float_type(case)
        case = in_full(case, self._dtype)
        _check_periods(periods, len(case.demand))
        self._periods, self._stores = periods, Stores(case_document(case))
        self._case = case.replace(fleets=self._stores.without_cycles(case.fleets))

    def start(self) -> Seam:
        """The state before the first period."""
        seam: Seam = self._tidy(windows.first_seam(self._case))
        return seam

    def window(self, seam: Seam, *, strict: bool = True) -> Case:
        """The case of the next periods, which begins in that state.

        Its fleets must end at their usual level, and it gets its share of each budget. Unless
        `strict`, it must only leave what the later periods cannot do without.

        Near the end of the horizon it is shorter. A traced one cannot be, and holds NaN instead.
        """
        seam, total = self._tidy(seam), len(self._case.demand)
        if not (is_traced(seam.period) or 0 <= seam.period < total):
            raise InputError(f"the seam is after period {seam.period}, and the case has {total}")
        window = windows.window_of(self._case, seam.period, self._periods, seam)
        case: Case = self._tidy(
            windows.with_later_needs(window, self._case, self._stores, seam, strict=strict)
        )
        return case

    def advance(self, seam: Seam, schedule: Schedule[Any], periods: int = 1) -> Seam:
        """The state after the first `periods` of a window's `Solution` or `Redispatch`.

        A unit that the schedule stops just after those periods stays stopped.
        """
        seam, series = self._tidy(seam), self._tidy(schedule_fields(schedule))
        on, units = series["on"] > 0, len(seam.on)
        if on.ndim != 2 or len(on) != units:
            raise InputError(
                f"the schedule's on has the shape {on.shape}; expected {units} units by periods"
                + batch_hint(on.shape, (units, *on.shape[-1:]))
            )
        _check_periods(periods, on.shape[1])
        kept = {key: x[..., :periods] for key, x in series.items() if x is not None}
        planned = on[:, min(periods, on.shape[1] - 1)]
        after: Seam = self._tidy(
            windows.seam_after(self._case, seam, kept, planned, kept["energy"][:, -1])
        )
        return after

    def _tidy(self, tree: Any) -> Any:
        """In NumPy where it is known, and never weakly typed, so that no step compiles anew."""

        def tidy(value: Any) -> Any:
            array = numpy_for(value).asarray(value)
            return array.astype(self._dtype if array.dtype.kind == "f" else array.dtype)

        return jax.tree.map(tidy, tree)


def _check_periods(count: Any, most: int) -> None:
    if not (isinstance(count, int | np.integer) and 1 <= count <= most):
        raise InputError(f"periods is {count}; expected a plain whole number from 1 to {most}")
