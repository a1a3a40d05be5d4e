"""A batch from arrays, to arrays."""

import dataclasses
from collections.abc import Callable

from jax.typing import ArrayLike

from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.options import DEFAULT_GAP
from ucjax.model.scenarios import Scenarios, checked_arrays
from ucjax.model.traced import is_traced
from ucjax.runtime.devices import device_of
from ucjax.runtime.job import Options
from ucjax.studies.batch.dask_runner import runner_for
from ucjax.studies.batch.engine import batch_job, joined, outcomes_of
from ucjax.studies.batch.outcomes import Outcomes


def solve_batch(
    case: Case,
    scenarios: Scenarios,
    *,
    commitment: ArrayLike | None = None,
    method: str = "hybrid",
    gap: float = DEFAULT_GAP,
    seed: ArrayLike = 0,
    rounds: int | None = None,
    chunk_size: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], object] | None = None,
) -> Outcomes:
    """Solve every scenario, in chunks, on all devices of the case's kind. It cannot be traced.

    For derivatives, map `solve` or `redispatch` over the scenarios with `jax.vmap`.

    Args:
        case: the problem that the scenarios vary.
        scenarios: from arrays, or from `sample_scenarios`.
        commitment: [N, T]. If given, each scenario is only dispatched, as by `redispatch`, once a
            short search has chosen for the units that the case marks as `quick_start`.
        method, gap, seed, rounds: as for `solve`. A case without ramps, fleets or budgets gets
            a shorter search by default.
        chunk_size: scenarios per call of the compiled program. It changes no answer.
        scheduler: the address of a Dask scheduler, whose workers then do the work.
        progress: called with the number of scenarios in each finished chunk.
    """
    if is_traced((case, scenarios, commitment)):
        raise InputError("solve_batch cannot be traced; use jax.vmap on solve or redispatch")
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"chunk_size is {chunk_size}; expected 1 or more")
    fields, parts = checked_arrays(case, scenarios), []
    device = device_of(case.demand).platform if scheduler is None else "auto"
    with runner_for(device, scheduler) as runner:
        job = batch_job(case, commitment, Options(method, gap, rounds, seed), runner.platform())
        size = chunk_size or runner.chunk_size(job)
        firsts = range(0, len(next(iter(fields.values()))), size)
        chunks = ({name: x[first : first + size] for name, x in fields.items()} for first in firsts)
        for _, answers in runner.answers(job, size, chunks):
            parts.append(answers)
            if progress is not None:
                progress(len(answers["cost"]))
    asked = Scenarios(**{name: x.copy() for name, x in fields.items()})
    return dataclasses.replace(outcomes_of(joined(parts)), scenarios=asked, names=case.names)
