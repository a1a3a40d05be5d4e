"""A stochastic commitment as its stages take it: what the scenarios share, and each one's own."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Case
from ucjax.model.problem import Problem, prepare
from ucjax.model.request import Request
from ucjax.model.rules import Rules, failed_periods
from ucjax.model.scenarios import Scenarios


class Risk(NamedTuple):
    weight: Array  # [] of the CVaR in the objective
    level: Array  # [] the probability that the CVaR leaves out


class Study(NamedTuple):
    case: Case  # its units' rules are the plan's
    is_quick: Array | None  # [N] which units decide in each scenario
    risk: Risk
    request: Request


class Future(NamedTuple):
    """One scenario, or all of them along a first axis."""

    scenario: Scenarios
    probability: Array


class Setting(NamedTuple):
    """A scenario, ready to be solved."""

    case: Case
    problem: Problem
    is_available: Array  # [T, N], or [1, N] if no unit fails within the horizon


def setting_of(study: Study, future: Future) -> Setting:
    case = future.scenario.apply(study.case)
    is_available = jnp.ones((1, len(case.thermal.on_t0)), bool)
    if future.scenario.outage is not None:
        is_available &= future.scenario.outage == 0
    if (has_failed := failed_periods(case.thermal, len(case.demand))) is not None:
        is_available &= ~has_failed
    return Setting(case, prepare(case), is_available)


def plan_rules(study: Study) -> Rules:
    return prepare(study.case).units.rules


def commitment_in(is_quick: Array | None, is_available: Array, plan: Array, own: Array) -> Array:
    """[T, N] of one scenario, whose quick-start units have chosen `own`."""
    return (plan if is_quick is None else jnp.where(is_quick, own, plan)) & is_available
