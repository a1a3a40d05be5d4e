"""An analogue ensemble: a case's forecast, plus the errors that followed forecasts like it."""

import math

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.scenarios.history_file import History, case_series, own_forecasts
from ucjax.formats.series import Table
from ucjax.model.errors import InputError
from ucjax.model.quantities import Fields

# Fewer analogues are more alike, and more show more of the tails.
_POOL_SHARE, _LEAST_POOL = 1 / 8, 30


def history_scenarios(
    case: Document, history: History, count: int | None, seed: int
) -> tuple[list[str], Fields]:
    """The first date of each stretch, and the scenarios. Without a `count`, the whole pool.

    The pool is the stretches whose forecasts are nearest to the case's, and grows to `count` if
    need be. It is shuffled, so any part of the rows is a fair sample of it.
    """
    held = len(history.firsts)
    if seed < 0 or (count is not None and count < 1):
        raise InputError(
            f"expected a count of 1 or more and a seed of 0 or more, got {count} and {seed}"
        )
    own = own_forecasts(case, history.series)
    if count is not None and count > held:
        raise InputError(
            f"{history.source}: {count:,} scenarios were asked for, but the history has only "
            f"{held:,} usable stretches of {own.shape[1]} periods"
        )
    size = max(count or 0, _LEAST_POOL, math.ceil(_POOL_SHARE * held))
    # Shuffled first as well, or ties would favour the earliest dates.
    shuffled = np.random.default_rng(seed).permutation(held)
    nearest = np.argsort(_distances(history, own)[shuffled], kind="stable")[:size]
    chosen = shuffled[np.sort(nearest)][:count]
    periods = history.firsts[chosen, None] + np.arange(own.shape[1])

    tables, fields = case_series(case), Fields()
    for series, forecast, expected, seen in zip(
        history.series, own, history.forecasts, history.outcomes, strict=True
    ):
        known = np.concatenate([forecast, expected, seen])
        # A demand has no rating, and one that is net of small plants may be negative.
        is_plant = series.field == "renewable_maximum"
        limits = (0, known.max()) if is_plant else (min(known.min(), 0), np.inf)
        if series.field not in fields:
            fields[series.field] = np.tile(tables[series.field], (len(chosen), 1, 1))
        fields[series.field][:, series.row] = (forecast + (seen - expected)[periods]).clip(*limits)
    if "demand" in fields:
        fields["demand"] = fields["demand"][:, 0]
    return [history.dates[i] for i in chosen], fields


def _distances(history: History, own: Table) -> Table:
    """[stretches] squared. A series counts by the size of its errors, and not by its own.

    Its weight is min(1, std(errors) / std(forecasts)).
    """
    spread = history.forecasts.std(1)
    errors = (history.outcomes - history.forecasts).std(1)
    weights = errors / np.maximum(np.maximum(spread, errors), np.finfo(float).tiny)
    stretches = (history.forecasts[:, first : first + own.shape[1]] for first in history.firsts)
    return np.array([np.square(weights[:, None] * (x - own)).sum() for x in stretches])
