"""One scenario is no uncertainty: its plan is the schedule of an ordinary solve."""

import jax
import jax.numpy as jnp
from jax import lax

from ucjax.model.case import Case
from ucjax.model.problem import prepare
from ucjax.model.scenarios import Scenarios
from ucjax.model.solution import Plan, Recourse, Solution, schedule_fields
from ucjax.model.status import Status
from ucjax.subproblems.unit_dp import nearest_schedule


def is_certain(scenarios: Scenarios) -> bool:
    """A run that an outage cuts short may be one that no plan could hold."""
    return len(jax.tree.leaves(scenarios)[0]) == 1 and scenarios.outage_from is None


def plan_of(case: Case, solution: Solution) -> Plan:
    """A unit that is out in the scenario is planned as far off as the case's own rules allow."""
    rules = lax.stop_gradient(prepare(case).units.rules)
    only = Recourse(
        **schedule_fields(solution),
        cost=solution.cost,
        violation=solution.violation,
        price=solution.prices.marginal,
        is_infeasible=solution.status == Status.INFEASIBLE,
    )
    return Plan(
        status=solution.status,
        on=nearest_schedule(rules, solution.on.T).T,
        cost=solution.cost,
        cvar=solution.cost,
        objective=solution.cost,
        lower_bound=solution.lower_bound,
        gap=solution.gap,
        rounds=solution.history.rounds,
        probabilities=jnp.ones(1, solution.cost.dtype),
        scenarios=jax.tree.map(lambda x: x[None], only),
        is_crowded=None if solution.network is None else solution.network.is_crowded,
    )
