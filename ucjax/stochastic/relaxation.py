"""The dual of a stochastic commitment (docs/formulation.md, U2).

Each scenario climbs its own prices, by the ascent of a single solve. They meet in one place: their
costs of running are weighted and summed, and one programme per unit commits it for all.
"""

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.certify.infeasibility import is_plainly_infeasible
from ucjax.dual.ascent import Ascent, ascend
from ucjax.dual.engines import gradient
from ucjax.dual.lagrangian import Relaxed, admissible, relaxed_at
from ucjax.dual.merit_order import merit_order
from ucjax.model.problem import Prices, Problem
from ucjax.model.rules import Rules
from ucjax.model.settings import Settings
from ucjax.numerics.arrays import cast, rounding_error
from ucjax.numerics.draws import key_of
from ucjax.numerics.loops import computed_once
from ucjax.stochastic.crew import Peers
from ucjax.stochastic.risk import admissible_tail, blended, tail_weights
from ucjax.stochastic.study import Future, Risk, Study, plan_rules, setting_of
from ucjax.subproblems.thermal import priced_periods
from ucjax.subproblems.unit_dp import ByPosition, at_position, best_schedule, switching_costs

TAIL_RATE = 0.5  # the share of the way that the tail's weights move, per unit of step size


class Relaxation(NamedTuple):
    """Of one scenario. The last two are the same in all."""

    ascent: Ascent
    on: Array  # [T, N] that the units choose at its prices
    weight: Array  # [] in the bound
    value: Array  # [] of its Lagrangian
    is_infeasible: Array  # [] on its face
    bound: Array  # [] on the objective
    price_scale: Array  # [] a typical price


class _Answer(NamedTuple):
    relaxed: Relaxed  # whose value is that of all scenarios, and whose `on` heeds no outage
    own_value: Array  # [] this scenario's Lagrangian


@dataclasses.dataclass(frozen=True, eq=False)
class _Shared:
    """One scenario's part in the units' shared programmes."""

    rules: Rules  # of the plan
    is_quick: Array | None
    is_available: Array
    risk: Risk
    probability: Array
    peers: Peers

    def weight(self, tail: Array | None) -> Array:
        return self.probability if tail is None else blended(self.risk, self.probability, tail)

    def answer(
        self, problem: Problem, prices: Prices, bias: Array | float, weight: Array
    ) -> _Answer:
        units, earned = problem.units, problem.local_prices(prices.rows)
        periods = priced_periods(units, earned, prices.ramps)
        costs = [jnp.where(self.is_available, x, 0) + bias for x in periods.net_cost]
        if units.ramps is None:  # all positions are alike
            summed = 4 * [self.peers.total(weight * costs[0])]
        else:
            summed = self.peers.total(computed_once([weight * x for x in costs]))
        rules = self.rules.weighted(self.peers.total(weight * self.is_available))
        planned_costs, plan = best_schedule(rules, ByPosition(*summed))

        chosen, own_costs = plan, jnp.zeros_like(planned_costs)
        if self.is_quick is not None:
            own_costs, own = best_schedule(units.rules, ByPosition(*costs))
            chosen = jnp.where(self.is_quick, own, plan)
            own_costs = jnp.where(self.is_quick, own_costs, 0)
            planned_costs = jnp.where(self.is_quick, 0, planned_costs)
        relaxed = relaxed_at(
            problem, prices, earned, periods, chosen & self.is_available, own_costs
        )
        value, rounding = self.peers.total((weight * relaxed.value, weight * relaxed.rounding))

        paid = at_position(plan, rules.on_t0, ByPosition(*costs))
        paid += jnp.where(self.is_available, switching_costs(self.rules, plan), 0)
        paid = paid if self.is_quick is None else jnp.where(self.is_quick, 0, paid)
        rounding += rounding_error(jnp.abs(planned_costs).sum())
        whole = relaxed._replace(value=value + planned_costs.sum(), rounding=rounding, on=chosen)
        return _Answer(whole, relaxed.value + paid.sum())


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Sharing:
    """Its only state is the scenario's weight in the CVaR, which is None without aversion."""

    tail: Array | None
    shared: _Shared = dataclasses.field(metadata={"static": True})

    def respond(
        self, problem: Problem, prices: Prices, bias: Array, step_size: Array
    ) -> tuple[Relaxed, Self]:
        shared, peers = self.shared, self.shared.peers
        relaxed, own_value = shared.answer(problem, prices, bias, shared.weight(self.tail))
        if self.tail is None:
            return relaxed, self
        # Frank and Wolfe's step: toward the scenarios that are now the dearest.
        dearest = tail_weights(
            peers.gathered(own_value), peers.gathered(shared.probability), shared.risk.level
        )
        tail = self.tail + TAIL_RATE * step_size * (peers.own(dearest) - self.tail)
        return relaxed, dataclasses.replace(self, tail=tail)


def relax(
    study: Study, future: Future, peers: Peers, settings: Settings, is_averse: bool
) -> Relaxation:
    """Climb in float32 and dive; then prove the bound in the case's own float type."""
    _, problem, is_available = setting_of(study, future)
    probability, dtype = future.probability, problem.load.dtype
    parts = (plan_rules(study), study.is_quick, is_available, study.risk, probability)
    prices, own_scale = merit_order(problem)
    price_scale = peers.total(probability * own_scale)
    first_tail = probability.astype(jnp.float32) if is_averse else None
    ascent, _ = ascend(
        *cast((problem, prices, price_scale), jnp.float32),
        gradient.RULE,
        settings.ascent,
        key_of(study.request.seed, 0),
        sharing=_Sharing(first_tail, _Shared(*cast(parts, jnp.float32), peers)),
    )

    shared, watched, tail = _Shared(*parts, peers), problem.monitoring(ascent.monitored), None
    if is_averse:
        tails = peers.gathered(ascent.sharing.tail.astype(dtype))
        tail = peers.own(admissible_tail(tails, peers.gathered(probability), study.risk.level))
    prices, weight = admissible(watched, cast(ascent.prices, dtype)), shared.weight(tail)
    relaxed, value = shared.answer(watched, prices, 0.0, weight)
    return Relaxation(
        ascent=ascent._replace(prices=prices, sharing=None),
        on=relaxed.on & is_available,
        weight=weight,
        value=value,
        is_infeasible=is_plainly_infeasible(watched),
        bound=relaxed.value - relaxed.rounding,
        price_scale=price_scale,
    )
