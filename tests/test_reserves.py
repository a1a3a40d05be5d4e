"""Whole solves with reserve products and storage: by hand, beside a MILP, and their slopes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import approx, field, solved, unit, with_field
from mixed_cases import mixed_case
from quick_compile import optimising

import ucjax
from ucjax.certify import fixed_commitment
from ucjax.certify.given_choices import dispatch_choices
from ucjax.formats.build_case import build_case
from ucjax.numerics.arrays import cast
from ucjax.results.document import result_document
from ucjax.runtime.job import checked

pytestmark = pytest.mark.slow

OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
EMPTY = {"charge_maximum": 0, "discharge_maximum": 0, "energy_maximum": 0, "energy_t0": 0}
BATTERY = {"charge_maximum": 40, "discharge_maximum": 40, "energy_maximum": 100, "energy_t0": 50}


def by_hand(demand, units, *, up=None, down=None, battery=EMPTY, **keys):
    """All have the shape of the manual's example, and so share its programs."""
    common = {"requirement": 0, "providers": [*units, "battery"]}
    products = {"up": common | (up or {}), "down": common | {"direction": "down"} | (down or {})}
    assets = {"thermal_generators": units, "ev_fleets": {"battery": battery}}
    return solved(
        {"time_periods": 2, "demand": demand, "reserve_products": products} | assets | keys
    )


def test_down_reserve_keeps_a_unit_with_a_high_minimum_off():
    units = {"A": unit(40, 100, 10), "B": unit(10, 60, 30)}
    result = by_hand(50, units, down={"requirement": [0, 15]})
    assert result["cost"] == approx(500 + 1500)
    assert result["reserve_products"]["down"]["held"] == {"B": pytest.approx([0, 15])}


def test_a_slow_unit_holds_what_it_can_ramp():
    slow = unit(20, 200, 10, ramp_up_limit=60, power_output_t0=80)
    spin = {"requirement": 25, "response_minutes": 10}
    result = by_hand(80, {"A": slow, "B": unit(10, 60, 30, **OFF)}, up=spin)
    assert result["cost"] == approx(2 * (700 + 300))
    assert max(result["reserve_products"]["up"]["held"]["A"]) <= 10


@pytest.mark.parametrize(("hours", "cost"), [(1, 1900), (5, 1900), (6, 2700)])
def test_a_battery_spares_a_start_while_its_energy_lasts(hours, cost):
    units = {"A": unit(20, 100, 10), "B": unit(20, 60, 30, **OFF)}
    spin = {"requirement": 15, "duration_hours": hours}
    result = by_hand(95, units, up=spin, battery=BATTERY | {"charge_maximum": 0})
    assert result["cost"] == approx(cost)


def test_the_price_is_what_making_room_costs():
    units = {"A": unit(20, 100, 10), "B": unit(20, 100, 30)}
    result = by_hand([120, 150], units, up={"requirement": 15, "providers": ["A", "battery"]})
    assert result["reserve_products"]["up"]["price"] == pytest.approx([20, 20], abs=1e-4)
    assert result["prices"]["marginal"] == pytest.approx([30, 30], abs=1e-4)


def test_reserve_that_is_just_enough_has_no_penalty_in_its_price():
    result = by_hand([85, 60], {"A": unit(20, 100, 10)}, up={"requirement": 15})
    assert result["reserve_products"]["up"]["price"] == pytest.approx([0, 0], abs=0.01)
    assert result["prices"]["marginal"] == pytest.approx([10, 10], abs=0.01)
    assert result["prices"]["reserve"] == pytest.approx([0, 0], abs=0.01)


def test_a_megawatt_is_held_once_and_the_cheaper_shortfall_is_taken():
    spin = {"requirement": 15, "shortfall_price": 7}
    result = by_hand([80, 60], {"A": unit(20, 100, 10)}, up=spin, reserves=10)
    assert result["reserve_products"]["up"]["shortfall"] == pytest.approx([5, 0], abs=1e-5)
    assert result["reserve_products"]["up"]["price"] == pytest.approx([7, 0], abs=1e-4)
    assert result["cost"] == approx(1400 + 35)


@functools.cache
def mixed(seed):
    document = mixed_case(seed, full=True)
    with optimising():
        return document, ucjax.solve(build_case(document))


# The cheapest schedule and the bound that HiGHS reached on the MILP.
@pytest.mark.parametrize(
    ("seed", "best", "bound"), [(2, 216910.3, 216645.7), (1, 331709.3, 330029.1)]
)
def test_a_case_with_every_feature_is_near_the_milp(seed, best, bound):
    document, solution = mixed(seed)
    result = result_document(document, solution, {})
    assert bound <= result["cost"] <= 1.003 * best
    assert 0.98 * best <= result["lower_bound"] <= best


SLOPES = [
    *(f"reserve_products.{x}" for x in ("requirement", "response_minutes", "duration_hours")),
    *(f"reserve_products.{x}" for x in ("shortfall_price", "offline")),
    *(f"fleets.{x}" for x in ("standing_loss", "inflow", "charge_cost", "energy_maximum")),
    *("fleets.discharge_efficiency", "thermal.startup_costs", "thermal.ramps.up"),
]


STEP = 5e-3  # relative. The total output is good to a few watts, which a shorter one would show


def test_the_slopes_in_the_new_data_entry_by_entry():
    """Of each field, the entry that matters most in each case. A kink may be on one side."""

    def figures(case, on):
        """The first slope comes from the prices, and the second from a Newton step."""
        found = fixed_commitment.redispatch(case, on, 0)
        return jnp.stack([found.cost, 100 * found.power.sum()])

    with_slopes = jax.jit(lambda case, on: (figures(case, on), jax.jacrev(figures)(case, on)))
    tested, wrong = set(), []
    for seed, share in ((1, 1), (2, 1), (2, 0.3)):  # of the response times, so that some bind
        document, solution = mixed(seed)
        case = jax.device_get(checked(build_case(document))[0])
        minutes = "reserve_products.response_minutes"
        case = with_field(case, minutes, share * field(case, minutes))
        here, slopes = jax.device_get(with_slopes(case, solution.on))
        assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
        for name in SLOPES:
            value, slope = field(case, name), field(slopes, name)
            effect = np.abs(slope[0] * np.nan_to_num(value, posinf=0))
            if effect[place := np.unravel_index(effect.argmax(), value.shape)] <= 1:
                continue
            tested.add(name)
            step = np.zeros_like(value)
            step[place] = STEP * value[place]
            up, down = (
                with_slopes(with_field(case, name, value + h), solution.on)[0]
                for h in (step, -step)
            )
            predicted, sides = (
                slope[:, *place] * value[place],
                np.array([up - here, here - down]) / STEP,
            )
            if not np.isclose(predicted, [*sides, sides.mean(0)], rtol=0.01, atol=0.2).all(1).any():
                wrong.append((name, predicted, sides))
    assert wrong == []
    assert tested == set(SLOPES)


def test_a_dispatch_in_float32_is_valid_and_costs_the_same():
    dispatch = jax.jit(lambda *choices: dispatch_choices(*choices)[1]["cost"])
    for document, solution in map(mixed, (1, 2)):
        case = cast(checked(build_case(document))[0], np.float32)
        modes = np.zeros(case.fleets.charge_maximum.shape, np.int32)
        cost = dispatch(case, solution.on, modes, np.ones(2, np.float32))
        assert cost.dtype == np.float32
        assert cost == approx(solution.cost, rel=1e-4)


def test_the_smooth_form_refuses_products_by_name():
    with pytest.raises(ucjax.InputError, match="reserve_products"):
        ucjax.solve_smooth(build_case(mixed_case(0, full=True)), 1.0)
