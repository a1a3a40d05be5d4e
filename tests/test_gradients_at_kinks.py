"""Gradients of a redispatch where rows bind weakly, repeat each other or leave prices open."""

import contextlib
import functools

import jax
import numpy as np
import pytest
from gradient_cases import KINDS, TOLERANCES, Trial, committed, field, one_bus
from helpers import approx, unit

import ucjax
from ucjax.formats.build_case import build_case

pytestmark = pytest.mark.slow
SIZES = ("charge_maximum", "discharge_maximum", "energy_maximum", "energy_minimum", "energy_t0")
SIZES += ("energy_final_minimum", "driving_energy", "charge_minimum", "discharge_minimum")


@functools.cache
def trial_of(seed):
    trial = Trial(*committed(one_bus(seed)), seed)
    return trial, list(trial.differences(trial.gradients("float64")[1]["cost"]))


# They hold: empty segments at a minimum; ties; a start at the minimum; a ramp from a first start;
# and a full store that idles.
@pytest.mark.parametrize(
    ("seed", "dtype"), [*((x, "float64") for x in (12, 21, 30, 34, 36)), (12, "float32")]
)
def test_an_entry_of_every_field(seed, dtype):
    trial, differences = trial_of(seed)
    with pytest.warns(match="needs float64") if dtype == "float32" else contextlib.nullcontext():
        is_possible, slopes, _ = trial.gradients(dtype)
    assert is_possible
    for kind in KINDS:
        errors = {x.path: trial.error(kind, slopes[kind], x) for x in differences}
        errors = {path: x for path, x in errors.items() if x is not None}
        assert len(errors) > 25
        assert max(errors.values()) <= TOLERANCES[dtype][kind], (kind, errors)


# In both seeds the least value of stored energy leaves two idle periods of a fleet without a price.
# The last entry breaks a tie among other outputs.
@pytest.mark.parametrize(
    ("seed", "step", "entries"),
    [
        (49, 5e-3, {"thermal.ramps.down": (0,), "renewables.minimum": (1, 4)}),
        (129, 1e-4, {"fleets.charge_efficiency": (0,), "fleets.discharge_cost": (0, 5)}),
    ],
)
def test_flows_at_a_bound_do_not_trade_with_each_other(seed, step, entries):
    trial = Trial(*committed(one_bus(seed)), seed)
    slopes = trial.gradients("float64")[1]["output"]
    differences = [trial.difference(path, place, step) for path, place in entries.items()]
    for path, place, _, sides in differences:
        expected = sides["output"] @ trial.signs["output"] / step
        np.testing.assert_allclose(field(slopes, path)[place], expected, rtol=1e-3, atol=1e-3)
    assert [trial.breaks_a_tie(x) for x in differences] == [False, seed == 129]


def cost_and_slopes(case, on):
    found = ucjax.redispatch(case, on)
    return found, Trial(case, on, 0).gradients("float64")[1]["cost"]


def with_first_fleet(case, **values):
    def changed(name):
        whole = np.array(getattr(case.fleets, name))
        whole[0] = values.get(name, 0)
        return whole

    return case.replace(fleets=case.fleets.replace(**{name: changed(name) for name in SIZES}))


@pytest.mark.parametrize("seed", [1, 12, 21])
def test_a_battery_of_size_0_has_the_slope_of_a_small_one(seed):
    case, on = committed(one_bus(seed))
    shape = dict(zip(SIZES, (1, 1, 4, 0, 2, 2), strict=False))
    none, small = (
        with_first_fleet(case, **{k: mw * x for k, x in shape.items()}) for mw in (0, 0.01)
    )
    found, slopes = cost_and_slopes(none, on)
    slope = sum(x * getattr(slopes.fleets, name)[0].sum() for name, x in shape.items())
    assert slope < -1
    assert slope == approx((ucjax.redispatch(small, on).cost - found.cost) / 0.01, rel=2e-3)


def four_units(prices, quadratic, demand):
    """Of 10 to 100 MW, always on and alone, in the shape that the other tests compile."""
    document = one_bus(0) | {"period_minutes": 60, "loss_fraction": 0, "reserves": 0}
    case, on = committed(document)
    units, like, prices = case.thermal, np.ones_like, np.array(prices, float)
    units = units.replace(
        minimum=10 * like(units.minimum),
        maximum=100 * like(units.maximum),
        cost_slopes=prices[:, None, None] * like(units.cost_slopes),
        cost_quadratic=quadratic * like(units.cost_quadratic),
        on_t0=like(units.on_t0),
        power_t0=50 * like(units.power_t0),
        fixed_on=0 * units.fixed_on,
        fixed_off=0 * units.fixed_off,
        ramps=units.ramps.replace(up=200 * like(prices), down=200 * like(prices)),
    )
    none = 0 * case.renewables.maximum
    case = case.replace(
        demand=demand,
        thermal=units,
        renewables=case.renewables.replace(minimum=none, maximum=none),
        fleets=case.fleets.replace(**{name: 0 * getattr(case.fleets, name) for name in SIZES}),
    )
    return case, like(on)


def test_with_ramps_the_slope_at_all_minima_is_the_next_mw_and_at_all_maxima_the_last():
    is_high = np.arange(9) % 2 == 1
    trial = Trial(*four_units([10, 30, 20, 25], 0, np.where(is_high, 400.0, 40)), 0)
    prices, slopes = trial.figures["prices"][:9], trial.gradients("float64")[1]
    np.testing.assert_allclose(prices, np.where(is_high, 30, 10), atol=1e-6)
    np.testing.assert_allclose(slopes["cost"].demand, prices, atol=1e-6)
    sets_the_price = np.array([~is_high, is_high, 0 * is_high, 0 * is_high])
    by_cost = slopes["prices"].thermal.cost_slopes.sum(1)
    np.testing.assert_allclose(by_cost, sets_the_price * trial.signs["prices"][:9], atol=1e-4)


def test_a_battery_that_idles_at_a_flat_price_does_not_spread_a_change_in_demand():
    """Its losses keep it idle, so the four units share each MW, and the price rises by 2 q / 4."""
    case, on = four_units([20] * 4, 0.02, np.full(9, 200.0))
    battery = dict(zip(SIZES, (10, 10, 40, 0, 20, 20), strict=False))
    trial = Trial(with_first_fleet(case, **battery), on, 0)
    slopes, signs = trial.gradients("float64")[1], trial.signs
    shares = signs["output"][:36].reshape(4, 9).mean(0)
    np.testing.assert_allclose(slopes["output"].demand, shares, atol=1e-6)
    np.testing.assert_allclose(slopes["prices"].demand, 0.01 * signs["prices"][:9], rtol=1e-6)


def test_a_full_battery_that_idles_and_second_derivatives():
    """It fills in the first period at 20 + 0.04 x output, and empties in the last."""
    curve = {"quadratic": 0.02, "linear": 20, "constant": 0}
    battery = {"charge_maximum": 50, "discharge_maximum": 50, "energy_maximum": 10, "energy_t0": 0}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    case = build_case(
        {
            "time_periods": 5,
            "demand": [50, 100, 110, 105, 200],
            "thermal_generators": {"A": unit(0, 300, quadratic_production=curve)},
            "ev_fleets": {"b": battery},
        }
    )

    def cost(demand, room):
        varied = case.replace(demand=demand, fleets=case.fleets.replace(energy_maximum=room))
        return ucjax.redispatch(varied, np.ones((1, 5))).cost

    at, change = (case.demand, case.fleets.energy_maximum), (np.zeros(5), np.ones((1, 5)))
    (_, slopes), (by_demand, by_room) = jax.jit(
        lambda: jax.jvp(jax.grad(cost, (0, 1)), at, change)
    )()
    gain = 0.95 * (20 + 0.04 * (200 - 9.5)) - (20 + 0.04 * (50 + 10 / 0.95)) / 0.95
    assert (slopes <= 1e-9).all()
    assert slopes.sum() == approx(-gain, rel=1e-6)
    assert slopes[0, 0] >= (20 + 0.04 * (50 + 10 / 0.95) - (20 + 0.04 * 100)) / 0.95 - 1e-6
    np.testing.assert_allclose(by_demand, [0.04 / 0.95, 0, 0, 0, -0.04 * 0.95], atol=1e-8)
    assert by_room.sum() == approx(0.04 * (0.95**-2 + 0.95**2), rel=1e-6)
