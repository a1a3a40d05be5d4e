"""Scenarios for the library: from a history, and fewer from many."""

import logging
import os
from pathlib import Path

import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from ucjax.formats.case_document import case_document
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.scenarios.history_file import read_history
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.probabilities import checked_probabilities
from ucjax.model.scenarios import Scenarios, checked_arrays
from ucjax.model.seeds import plain_seed
from ucjax.studies.stochastic.history import history_scenarios
from ucjax.studies.stochastic.reduction import reduced


def scenarios_from_history(
    case: Case,
    forecasts: str | os.PathLike[str],
    outcomes: str | os.PathLike[str],
    count: int | None = None,
    *,
    seed: ArrayLike = 0,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> Scenarios:
    """Add to the case's forecast the errors that followed the past forecasts most like it.

    What is left out or assumed is a warning of the logger `ucjax`. Raises `InputError`.

    Args:
        forecasts, outcomes: CSV files or workbooks, with a time in each row and a column of MW
            for some of the case's plants and buses, or for `demand`.
        count: of equally likely scenarios. The default is an eighth of the history, or 30.
        seed: shuffles them, so that any part of the rows is a fair sample.
        decimal, dates, encoding: as for `load`.
    """
    for name, path in (("forecasts", forecasts), ("outcomes", outcomes)):
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{name}: expected the path of a file, got {type(path).__name__}")
    _check_whole(seed=plain_seed(seed), count=1 if count is None else count)
    document = case_document(case)
    options = ReadOptions(decimal=decimal, dates=dates, encoding=encoding)
    history = read_history(Path(forecasts), Path(outcomes), document, options)
    for note in history.notes:
        logging.getLogger("ucjax").warning(note)
    return Scenarios(**history_scenarios(document, history, count, plain_seed(seed))[1])


def reduce_scenarios(
    case: Case, scenarios: Scenarios, count: int, probabilities: ArrayLike | None = None
) -> tuple[Scenarios, NDArray[np.float64]]:
    """Keep `count` of the scenarios, in their order, and return them with their probabilities.

    Each that is dropped gives its probability to the nearest that is kept. This thins the tails,
    though from a count of 2 the highest peak of net load is kept. Not for use under `jax.jit`.
    """
    _check_whole(count=count)
    fields = checked_arrays(case, scenarios)
    weights = checked_probabilities(probabilities, len(next(iter(fields.values()))))
    rows, weights = reduced(case_document(case), fields, weights, count)
    return Scenarios(**{name: values[rows] for name, values in fields.items()}), weights


def _check_whole(**given: object) -> None:
    for name, value in given.items():
        if not isinstance(value, int | np.integer):
            raise InputError(f"{name}: expected a whole number, got {value!r}")
