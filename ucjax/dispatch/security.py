"""Dispatch within every limit of a network, though only a few are rows (N3).

A pass solves with the enforced rows, and screens the flows against all limits. Those that are
broken are enforced in the next. On a large network, unserved load and surplus are likewise offered
only at the buses where the last pass's prices ask for them. A pass that changes neither list is the
true optimum.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, Security, penalised_cost, unsolved
from ucjax.dispatch.continuous import optimise
from ucjax.dispatch.schedule import supply_of
from ucjax.model.network.arranged import Network
from ucjax.model.network.limit_rows import limit_rows_of
from ucjax.model.network.watch import Watch, first_watch, screened, with_relief
from ucjax.model.problem import Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import choose


class _Passes(NamedTuple):
    last: Dispatch
    done: Array
    again: Array


def any_watch(problem: Problem) -> Watch | None:
    """For a dispatch that follows no other."""
    network, monitored = problem.network, problem.monitored
    return None if network is None or monitored is None else first_watch(network, monitored)


def secure(
    problem: Problem,
    on: Array,
    modes: Array,
    price_scale: Array,
    to_beat: Array,
    settings: DispatchSettings,
    watch: Watch | None,
    *factors: Array,
) -> tuple[Dispatch, Array]:
    """`optimise`, with its `factors`; and the number of passes.

    A dispatch that already costs `to_beat` is returned as it is, with limits that it may break.
    """
    if (network := problem.network) is None:
        return optimise(problem, on, modes, price_scale, settings, *factors), jnp.int32(1)
    scales = (problem.tolerance, problem.unit_size)

    def one_pass(state: _Passes) -> _Passes:
        held = state.last.next_watch
        assert held is not None
        own = problem.monitoring(held.monitored, held.enforced, held.relieved)
        result = optimise(own, on, modes, price_scale, settings, *factors)
        assert own.network is not None
        flows, family = own.network.flows(supply_of(own, on, result.x)), limit_rows_of(own.coupling)
        found = screened(network, held, flows, family.is_active, scales, settings.network)
        following, gain, has_new_relief = found.watch, jnp.zeros_like(to_beat), jnp.array(False)
        if held.relieved is not None:
            used = own.network.relief_in(result.x.plants)
            at_buses = own.at_buses(result.prices.rows)
            following, gain, has_new_relief = with_relief(
                network, following, at_buses, used, problem.tolerance
            )

        is_hopeless = penalised_cost(own, result) - gain >= to_beat
        missed = jnp.where(is_hopeless, 0, found.missed)
        is_secure = ~missed.any()
        is_unfinished = (result.is_valid & ~is_secure) | ((gain > 0) & ~is_hopeless)
        crowding = jnp.where(is_unfinished, jnp.maximum(found.pressure, 1), 0)
        following = choose(jnp.isfinite(flows).all(), following, held)
        result = _with_misses(
            network, result, missed, Security(held, following, crowding, 0 * gain)
        )
        has_news = (~is_secure & found.has_news) | (~is_hopeless & has_new_relief)
        done = state.done + 1
        return _Passes(result, done, has_news & (done < settings.network.most_passes))

    start = _Passes(unsolved(problem, on, watch), jnp.int32(0), jnp.array(True))
    end = lax.while_loop(lambda state: state.again, one_pass, start)
    return end.last, end.done


def _with_misses(network: Network, found: Dispatch, missed: Array, security: Security) -> Dispatch:
    """`missed` [T, E] breaks a rule, unless overloads have a price."""
    if network.overload_price is not None:
        element = jnp.arange(missed.shape[1])
        price = network.overload_price_of(element)
        is_paid = jnp.isfinite(price) & (element < network.first_island)
        security = security._replace(unseen_cost=(jnp.where(is_paid, price, 0) * missed).sum())
        missed = jnp.where(is_paid, 0, missed)
    return found._replace(
        violation=found.violation + missed.sum(1),
        cost=jnp.where(missed.any(), jnp.inf, found.cost + security.unseen_cost),
        security=security,
    )
