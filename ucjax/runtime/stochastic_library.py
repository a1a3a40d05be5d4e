"""`solve_stochastic`: traced under `jit` and `vmap`, and run from the host otherwise."""

import operator

import jax
from jax.typing import ArrayLike

from ucjax.model.case import Case
from ucjax.model.options import DEFAULT_CVAR_LEVEL, DEFAULT_GAP
from ucjax.model.scenarios import Scenarios
from ucjax.model.shapes import resized
from ucjax.model.solution import Plan, Solution
from ucjax.model.soundness import marked, soundness
from ucjax.runtime import stochastic_loop
from ucjax.runtime.devices import devices_for
from ucjax.runtime.job import Options, checked
from ucjax.runtime.library import call, placed, solve
from ucjax.runtime.stochastic_job import Aversion, checked_futures, checked_risk, stochastic_job_for
from ucjax.runtime.tracing import is_tracing, values_outside_jit
from ucjax.stochastic import driver, hindsight
from ucjax.stochastic.crew import Traced

_traced_solve = jax.jit(driver.solve, static_argnames=("settings", "is_averse", "lanes"))
_traced_finish = jax.jit(driver.finish, static_argnames="crew")


def solve_stochastic(
    case: Case,
    scenarios: Scenarios,
    probabilities: ArrayLike | None = None,
    *,
    cvar_weight: ArrayLike = 0.0,
    cvar_level: ArrayLike = DEFAULT_CVAR_LEVEL,
    gap: ArrayLike = DEFAULT_GAP,
    seed: ArrayLike = 0,
    rounds: ArrayLike | None = None,
) -> Plan:
    """Find one commitment for all scenarios, a dispatch for each, and a bound on any plan's cost.

    A pure function, like `solve`. A plain call spreads the scenarios over all of JAX's devices,
    unless the case is committed to one. After `jax.distributed.initialize`, every process must
    make the same call.

    Derivatives of any order hold the plan, the quick starts and the fleets' modes still. They reach
    the costs, and each scenario's schedule and price. Those of `lower_bound` and `gap` also hold
    the multipliers still, so they are not the slopes of the best bound (docs/gradients.md). The
    gradient of `violation` and of an infinite cost is zero.

    Args:
        case: the problem that the scenarios vary. Its quick-start units decide in each scenario.
            Load and reserve that have no price for a shortfall must be met in every one.
        scenarios: from arrays, from `sample_scenarios` or from `scenarios_from_history`.
        probabilities: [scenarios] that add up to 1. By default all are equally likely.
        cvar_weight: from 0 to 1. The plan minimises this share of the CVaR plus the remaining
            share of the expected cost.
        cvar_level: the CVaR is the expected cost in the dearest scenarios, of probability
            1 - cvar_level.
        gap, seed, rounds: as for `solve`.
    """
    aversion, numbers = Aversion(cvar_weight, cvar_level), checked(case)[0]
    futures = checked_futures(numbers, scenarios, probabilities)
    if hindsight.is_certain(futures.scenario):
        checked_risk(aversion, numbers.demand.dtype)
        varied = jax.tree.map(operator.itemgetter(0), futures.scenario).apply(numbers)
        return plan_of(numbers, solve(varied, gap=gap, seed=seed, rounds=rounds))

    devices, watcher = devices_for(case.demand), stochastic_loop.Watcher()
    options = Options(gap=gap, rounds=rounds, seed=seed)
    job = stochastic_job_for(case, futures, aversion, options, devices[0].platform)
    if not is_tracing():
        plan: Plan = placed(stochastic_loop.solve(job, devices, watcher), like=case.demand)
        return plan
    inputs = {"study": job.study, "futures": job.futures}
    lanes = stochastic_loop.lanes_for(job, devices, job.scenario_count)
    if (values := values_outside_jit(inputs)) is None:
        plan = _traced_solve(job.study, job.futures, job.settings, job.is_averse, lanes)
        plan = marked(plan, soundness(job.case, job.futures.scenario))
    else:
        # Only a derivative is being taken. The search is then the very one of a plain call.
        with jax.core.eval_context():
            known = job._replace(**jax.device_get(values))
            crew = stochastic_loop.crew_for(known, devices, watcher)
            context, search = stochastic_loop.searched(known, crew, watcher)
        roomy = job.case.replace(monitoring_room=context.study.case.monitoring_room)
        context = context._replace(study=job.study._replace(case=roomy), futures=job.futures)
        plan = _traced_finish(Traced(lanes), context, search)
    return resized(plan, job.shape.sizes)


def plan_of(case: Case, solution: Solution) -> Plan:
    """From the solution of the case's only scenario."""
    plan: Plan = call(hindsight.plan_of, (checked(case)[0], solution), like=solution.cost)
    return plan
