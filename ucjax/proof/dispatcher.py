"""Put a commitment and the fleets' modes through our own dispatch, and then the validator."""

import functools
import itertools
from collections.abc import Sequence

import jax
import numpy as np

from ucjax.audit.schedule import audit
from ucjax.certify.given_choices import dispatch_choices
from ucjax.dispatch.answer import Mode
from ucjax.formats.series import Entry, Table
from ucjax.model.case import Case
from ucjax.model.shapes import resized, sizes_of
from ucjax.model.solution import schedule_fields
from ucjax.proof.formulation import Choices
from ucjax.results.document import Answer, schedule_document
from ucjax.runtime.devices import default_device
from ucjax.runtime.job import checked, with_more_room
from ucjax.runtime.padding import padded
from ucjax.runtime.programs import Optimisation, Program, program

# In units x periods. Up to here a few dispatches take less time than optimising their code would.
UNOPTIMISED_CELLS = 2_000
# On the typical price and on the penalty, in turn. The choices are known to be feasible, so where
# a rule is broken, the prices lie too far apart for the method or the penalty is too low.
FACTORS = ((1, 1), (30, 1), (1e3, 1), (1e3, 30))


class Dispatcher:
    """`case` is in float64, and `document` says the same. Nothing is compiled until it is used."""

    def __init__(self, case: Case, document: Entry) -> None:
        numbers, shape = checked(case)
        self._document, self._sizes, self._case = document, shape.sizes, padded(numbers)
        fleets = numbers.fleets
        self._has_minimum = np.maximum(fleets.charge_minimum, fleets.discharge_minimum) > 0

    def prepare(self) -> None:
        _ = self._program

    def valid_schedule(self, choices: Choices) -> Answer | None:
        charges, discharges = choices.modes.transpose(1, 0, 2)
        modes = np.select([charges, discharges], [Mode.CHARGE, Mode.DISCHARGE], Mode.IDLE)
        # A fleet that is left free where it can be also bids freely, which gives truer prices.
        freer = np.where(self._has_minimum, modes, Mode.OPEN)
        attempts = [modes] if (freer == modes).all() else [freer, modes]
        for factors, attempt in itertools.product(FACTORS, attempts):
            answer = self._dispatched(choices.on, attempt, factors)
            while (answer["network"] or {}).get("is_crowded") and self._make_room():
                answer = self._dispatched(choices.on, attempt, factors)
            if is_valid(self._document, answer):
                return answer
        return None

    def _make_room(self) -> bool:
        """To monitor more of a network's limits. Returns whether there was any to be had."""
        if (roomier := with_more_room(self._case, 2)) is None:
            return False
        self._case = roomier
        del self._program
        return True

    @functools.cached_property
    def _program(self) -> Program:
        is_small = len(self._case.thermal.on_t0) * self._sizes["T"] <= UNOPTIMISED_CELLS
        blank = np.zeros((0, self._sizes["T"]))
        return program(
            dispatch_choices,
            self._arguments(blank, blank, FACTORS[0]),
            [default_device()],
            Optimisation.NONE if is_small else Optimisation.PLAIN,
        )

    def _arguments(
        self, on: Table, modes: Table, factors: Sequence[float]
    ) -> tuple[Case, Table, Table, Table]:
        sizes = sizes_of(self._case)
        on, modes = (
            np.pad(x, ((0, sizes[axis] - len(x)), (0, 0))) for x, axis in ((on, "N"), (modes, "F"))
        )
        return self._case, on.astype(bool), modes.astype(np.int32), np.array(factors, float)

    def _dispatched(self, on: Table, modes: Table, factors: Sequence[float]) -> Answer:
        schedule, figures = jax.device_get(self._program(*self._arguments(on, modes, factors)))
        if (budgets := figures["budgets"]) is not None:
            figures["budgets"] = {key: x[: self._sizes["B"]] for key, x in budgets.items()}
        if (products := figures.get("reserve_products")) is not None:
            products["price"] = products["price"][: self._sizes["Q"]]
        if (network := figures["network"]) is not None:
            network["marginal"] = network["marginal"][: self._sizes["Z"]]
        answer: Answer = schedule_fields(resized(schedule, self._sizes)) | figures
        return answer


def is_valid(document: Entry, answer: Answer) -> bool:
    """Whether it keeps every rule, and costs what it says."""
    if not np.isfinite(answer["cost"]):
        return False
    stated = schedule_document(document, answer) | {"cost": float(answer["cost"])}
    return not audit(document, stated).faults
