"""A given commitment in one scenario: outages cut it short, and quick starts decide anew."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucjax import solver
from ucjax.model.case import PLANNED_OFF, Case
from ucjax.model.request import Request, WarmStart
from ucjax.model.rules import failed_periods
from ucjax.model.settings import Settings
from ucjax.runtime.job import Job, typed

ROUNDS = 12  # of the search, by default: few units are free, and the given commitment is a start


def with_quick_starts(job: Job, case: Case) -> Job:
    """The job of a given commitment, with the marks of `case`, which a job's own case lacks."""
    if case.thermal.quick_start is None or not np.any(case.thermal.quick_start):
        return job
    marks = np.zeros_like(job.case.thermal.on_t0)
    marks[: job.shape.sizes["N"]] = case.thermal.quick_start
    request = job.request
    rounds = typed(ROUNDS if request.is_automatic else request.rounds, np.int32)
    # Where no choice meets the load, the search must give up as soon.
    short = request._replace(rounds=rounds, most_work=rounds)
    return job._replace(
        case=job.case.replace(thermal=job.case.thermal.replace(quick_start=marks)),
        request=short,
        settings=dataclasses.replace(job.settings, sweep=None),  # long to compile, and seldom due
    )


def before_outages(case: Case, on: Array) -> Array:
    """`on` [N, T], less what the case's forced outages take from it."""
    has_failed = failed_periods(case.thermal, on.shape[1])
    return on if has_failed is None else on & ~has_failed.T


def with_quick_choices(case: Case, on: Array, request: Request, settings: Settings) -> Array:
    """`on`, with the best rows that a search finds for the quick starts; or its nearest miss."""
    units = case.thermal
    if units.quick_start is None:
        return on
    found = solver.solve(
        with_plan_fixed(case, on), request, WarmStart(on=on), settings, proves=False
    )
    return jnp.where(units.quick_start[:, None] > 0, found.on, on)


def with_plan_fixed(case: Case, on: Array) -> Case:
    """All units but the quick starts must follow `on` [N, T]."""
    units, dtype = case.thermal, case.demand.dtype
    assert units.quick_start is not None
    is_quick = units.quick_start[:, None] > 0
    own_on, own_off = (0 if x is None else x for x in (units.fixed_on, units.fixed_off))
    fixed_on = jnp.where(is_quick, own_on, on).astype(dtype)
    fixed_off = jnp.where(is_quick, own_off, ~on * jnp.maximum(own_off, PLANNED_OFF)).astype(dtype)
    return case.replace(thermal=units.replace(fixed_on=fixed_on, fixed_off=fixed_off))
