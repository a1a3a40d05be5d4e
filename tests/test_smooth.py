"""The smooth form: its means against enumeration, and its slopes against finite differences."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from benchmark_smooth import smooth_checks, summary, whole_model
from helpers import approx, milp_bracket, switching_cost, unit, with_field
from milp import Model
from scipy.special import expit, softmax

import ucjax
from ucjax.numerics import arrowhead
from ucjax.numerics.minimisers import as_minimiser, by_newton

DOCUMENT = whole_model(0)
COLD = ucjax.Multipliers()  # which shares its program with a warm start


@pytest.fixture(scope="module")
def case():
    return ucjax.load(DOCUMENT)


def test_the_means_are_those_of_all_schedules_weighted_by_their_cost():
    block = unit(
        40, 40, 20, time_up_minimum=2, time_down_minimum=2, startup=[{"lag": 0, "cost": 50}]
    )
    units = {"block": block, "flexible": unit(0, 100, 21, must_run=1)}
    demand, temperature = np.array([30, 70, 110, 50]), 1.5
    document = {"time_periods": 4, "demand": demand.tolist(), "thermal_generators": units}
    found = ucjax.solve_smooth(ucjax.load(document), temperature, method="gs")
    price, schedules = found.multipliers.energy, np.array([*itertools.product((0, 1), repeat=4)])
    costs = np.array([switching_cost(block, on) + 800 * sum(on) for on in schedules.tolist()])
    chances = softmax((40 * schedules @ price - costs) / (40 * temperature))
    on = chances @ schedules
    np.testing.assert_allclose(found.on_probability, [on, np.ones(4)])
    assert 0.05 < on[0] < 0.95

    # Headroom that nobody needs has a price under 0, which leaves output a little to gain.
    headroom = temperature * np.logaddexp(0, found.multipliers.reserve / temperature)
    flexible = 100 * expit((price - headroom - 21) / temperature)
    np.testing.assert_allclose(found.power, [40 * on, flexible])
    np.testing.assert_allclose(found.power.sum(0), demand, atol=1e-3)
    assert found.cost == approx(chances @ np.nan_to_num(costs, posinf=0) + 21 * flexible.sum())
    assert found.is_converged


@pytest.mark.slow
@pytest.mark.parametrize("load", [1, 2])
def test_the_means_keep_every_row(case, load):
    case = case.replace(demand=load * case.demand)
    found, fleets = ucjax.solve_smooth(case, 1.0, multipliers=COLD), case.fleets
    supply = sum(x.sum(0) for x in (found.power, found.renewable_power, found.discharge))
    supply += found.unserved - found.surplus - found.charge.sum(0)
    np.testing.assert_allclose(supply, case.demand * (1 + case.loss_fraction), atol=2e-3)
    assert (found.unserved.max() > 1) == (load == 2)

    hours, before = case.period_hours, np.column_stack([fleets.energy_t0, found.energy[:, :-1]])
    intake = fleets.charge_efficiency[:, None] * found.charge + fleets.inflow - found.spill
    intake -= found.discharge / fleets.discharge_efficiency[:, None]
    kept = (1 - fleets.standing_loss[:, None]) ** hours * before
    np.testing.assert_allclose(
        found.energy, kept + hours * intake - fleets.driving_energy, atol=1e-3
    )

    assert found.budget_use[0] == approx(hours * case.budgets.thermal[0] @ found.power.sum(1))
    assert found.budget_use[0] <= case.budgets.maximum[0] + 1e-2
    assert 0 <= found.on_probability.min() <= found.on_probability.max() <= 1


@pytest.mark.slow
def test_both_methods_find_the_same_point(case):
    by_newton = ucjax.solve_smooth(case, 2.0, multipliers=COLD)
    by_gradient = ucjax.solve_smooth(case, 2.0, method="gs")
    np.testing.assert_allclose(by_newton.on_probability, by_gradient.on_probability, atol=1e-3)
    assert by_newton.cost == approx(by_gradient.cost, rel=1e-4)


@pytest.mark.slow
def test_cooling_closes_in_on_the_relaxation(case):
    found = [ucjax.solve_smooth(case, x, multipliers=COLD) for x in (1.0, 0.1, 0.01)]
    values, costs = [x.value for x in found], [x.cost for x in found]
    assert values + costs[::-1] == sorted(values + costs)
    assert costs[-1] == approx(values[-1], rel=2e-3)
    # Each unit's own schedules are exact here, so this relaxation is no weaker than the LP.
    relaxed = Model(DOCUMENT).relaxed().getInfo().objective_function_value
    assert relaxed < costs[-1] < milp_bracket(DOCUMENT)[0]


@pytest.mark.slow
def test_single_entries_of_every_field_have_true_slopes(case):
    done = smooth_checks(case, per_field=2)
    assert [x for x in done if not x.is_right] == []
    assert sum(x.jumps for x in done) <= 4
    assert sum(x.is_smooth and abs(x.slope[2]) > 10 * x.floor[2] for x in done) > 30


@pytest.mark.slow
def test_a_row_that_cannot_be_met_is_reported_and_has_no_slopes(case):
    def function(inputs):
        return summary(ucjax.solve_smooth(*inputs, multipliers=COLD))

    impossible = with_field(case, "budgets.minimum", 2 * case.budgets.maximum)
    with pytest.warns(RuntimeWarning, match="has not converged: a row is missed by"):
        assert not ucjax.solve_smooth(impossible, 1.0, multipliers=COLD).is_converged
    with pytest.warns(RuntimeWarning, match="has not converged"):
        slopes, _ = jax.jacrev(function)((impossible, np.float64(1)))
    assert np.isnan(slopes.demand).all()


@pytest.mark.parametrize("most_entries", [arrowhead.MOST_ENTRIES, 0])
def test_a_minimiser_has_derivatives_of_the_first_and_second_order(most_entries, monkeypatch):
    """The least of x'Hx / 2 - a^3 b'x is at a^3 b / H, whether H is formed or not."""
    monkeypatch.setattr(arrowhead, "MOST_ENTRIES", most_entries)
    rng, shape = np.random.default_rng(0), arrowhead.Arrowhead(2, 3, 2, work=1_200_000)
    block = np.repeat([-1, 0, 1, 2], 2)
    meets = (block[:, None] == block) | (block[:, None] < 0) | (block < 0)
    half, b = meets * rng.uniform(-1, 1, (8, 8)), rng.normal(size=8)
    hessian = half + half.T + 8 * np.eye(8)

    def loss(a, x):
        return x @ hessian @ x / 2 - a**3 * b @ x

    def least(a):
        x = by_newton(lambda x: loss(jax.lax.stop_gradient(a), x), jnp.zeros(8), shape)
        return as_minimiser(loss, shape, a, x, a > 0).sum()

    orders = jax.jit(lambda a: (*jax.value_and_grad(least)(a), jax.hessian(least)(a)))
    expected = np.linalg.solve(hessian, b).sum() * np.array([8, 12, 12])
    np.testing.assert_allclose(orders(2.0), expected, rtol=1e-6)
    assert np.isnan(orders(-2.0)[1:]).all()


def test_bad_arguments_are_refused(case):
    with pytest.raises(ucjax.InputError, match="'csa' has no smooth form"):
        ucjax.solve_smooth(case, 1.0, method="csa")
    for temperature in (0, np.float32(-1), np.nan):
        with pytest.raises(ucjax.InputError, match=f"temperature is {temperature:g};"):
            ucjax.solve_smooth(case, temperature)
    with pytest.raises(ucjax.InputError, match=r"temperature has the shape \(2,\)"):
        ucjax.solve_smooth(case, np.ones(2))
