"""Lay the dispatch's variables out as the schedule that a user sees."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucjax.dispatch.programme import Variables, above_minimum
from ucjax.model.case import Case
from ucjax.model.coupling.products import product_rows_of
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS, Supply
from ucjax.model.problem import Problem, pools_plants
from ucjax.model.providers import solver_order
from ucjax.model.solution import Schedule
from ucjax.numerics.arrays import product


def supply_of(problem: Problem, on: Array, x: Variables) -> Supply:
    """Reserve is left at 0, since a schedule does not state it."""
    power = jnp.where(on, problem.units.minimum + above_minimum(x.segments), 0)
    return Supply(power, jnp.zeros_like(power), x.plants, *x.flows)


def _holdings(case: Case, problem: Problem, held: Array, slack: Array) -> dict[str, Array | None]:
    """The method ends amid all optimal holdings, with more than is asked for. That is let go."""
    products, coupling, units = case.reserve_products, problem.coupling, len(problem.units.span)
    assert products is not None
    counts, totals = product_rows_of(coupling).counts, held.sum(2)
    shortfall = coupling.products(slack[SHORTFALL] - slack[SURPLUS]).T
    spare = product(counts.T, totals) - products.requirement

    def trim(spare: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, total = own[0][:, None], own[1]
        needless = jnp.clip(jnp.where(rows > 0, spare, jnp.inf).min(0), 0, total)
        return spare - rows * needless, 1 - needless / jnp.where(total > 0, total, 1)

    kept = lax.scan(trim, spare, (counts, totals))[1]
    held = (held * kept[..., None])[np.argsort(solver_order(products)[0])].mT
    first_fleet = held.shape[1] - len(case.fleets.energy_t0)
    return {
        "thermal_held": held[:, :units],
        "renewable_held": None if products.renewables is None else held[:, units:first_fleet],
        "fleet_held": None if products.fleets is None else held[:, first_fleet:],
        "product_shortfall": jnp.where(shortfall > 0, shortfall, 0),
    }


def schedule_of(
    case: Case, problem: Problem, on: Array, x: Variables, slack: Array
) -> Schedule[Array]:
    """`slack` [2, M] is the shortfall and the surplus to report."""
    plants, supply = case.renewables, supply_of(problem, on, x)
    renewable_power = supply.plants[:, : len(plants.maximum)].T
    if pools_plants(case):  # they are all curtailed alike
        room = plants.maximum - plants.minimum
        used = x.plants[:, 0] - plants.minimum.sum(0)
        renewable_power = plants.minimum + room * used / jnp.where(room.sum(0) > 0, room.sum(0), 1)
    # At a price of 0 both sides of a row may be in use, and only their difference means anything.
    unserved, no_reserve = problem.coupling.system(slack[SHORTFALL] - slack[SURPLUS])
    schedule = Schedule(
        on=on.T,
        power=supply.power.T,
        renewable_power=renewable_power,
        charge=supply.charge.T,
        discharge=supply.discharge.T,
        energy=problem.hours * x.energy.T,
        unserved=jnp.where(unserved > 0, unserved, 0),
        surplus=jnp.where(unserved < 0, -unserved, 0),
        reserve_shortfall=jnp.where(no_reserve > 0, no_reserve, 0),
        spill=None if x.spill is None else x.spill.T,
        **({} if x.held is None else _holdings(case, problem, x.held, slack)),
    )
    if (network := problem.network) is None:
        return schedule
    # As with the slack, only the difference means anything.
    lacking = jnp.subtract(*network.relief_in(x.plants)).T
    bus_unserved, bus_surplus = (jnp.where(x > 0, x, 0) for x in (lacking, -lacking))
    return dataclasses.replace(
        schedule,
        unserved=bus_unserved.sum(0),
        surplus=bus_surplus.sum(0),
        line_flow=network.flows(supply)[:, : network.lines].T,
        link_flow=x.plants[:, network.links].T,
        bus_unserved=bus_unserved,
        bus_surplus=bus_surplus,
    )
