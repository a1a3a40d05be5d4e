"""The regret of a forecast, and the two examples that feel the commitment, on one tiny system."""

from functools import partial

import jax
import numpy as np
import pytest
import size_storage
import train_forecaster
from helpers import approx, unit, with_field
from synthetic_days import SYSTEM, make_days, with_battery

import ucjax

IDLING, START, LOST_LOAD = 100, 50, 300
OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
PEAKER = unit(0, 100, 40, startup=[{"lag": 0, "cost": START}], **OFF)
PEAKER["quadratic_production"]["constant"] = IDLING
DOCUMENT = {
    "time_periods": 4,
    "demand": [50, 50, 50, 130],
    "thermal_generators": {"base": unit(0, 100, 10, must_run=1), "peaker": PEAKER},
    "renewable_generators": {"wind": {"power_output_minimum": 0, "power_output_maximum": 0}},
    "shortfall_prices": {"unserved": LOST_LOAD},
}


def day(peak, battery=0.0):
    case = with_battery(ucjax.load(DOCUMENT), battery)
    return case.replace(demand=np.array([50.0, 50, 50, peak]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("foreseen", "peak", "expected"),
    [
        (130, 130, 0),
        (110, 130, 0),
        (130, 90, START + IDLING),
        (90, 130, 30 * (LOST_LOAD - 40) - START - IDLING),
    ],
)
def test_the_value_is_what_the_wrong_commitment_costs(foreseen, peak, expected):
    assert ucjax.regret(day(foreseen), day(peak)) == approx(expected, abs=1e-2)


@pytest.mark.slow
def test_a_shortfall_without_a_price_has_no_finite_regret():
    assert ucjax.regret(day(90), day(90).replace(reserves=np.full(4, 105.0))) == np.inf


@pytest.mark.slow
def test_the_gradient_is_that_of_the_documented_surrogate():
    """With the peaker's chance q in the last hour, it is dq / d(forecast) x a run's net cost."""

    def slope(foreseen, peak, temperature=0.5):
        def loss(demand):
            return ucjax.regret(day(0, 1.0).replace(demand=demand), day(peak, 1.0), temperature)

        return jax.grad(loss)(day(foreseen).demand)[-1]

    # Each MW of the forecast over the base unit's 100 commits a hundredth of the peaker.
    assert slope(150, 90) == approx((START + IDLING) / 100, rel=0.3)
    # The smooth form alone would call this day short, with half a peaker for 80 MW.
    assert abs(slope(150, 180)) < 2 * (START + IDLING) / 100
    # A peaker that is 30 dearer than the price is felt only at a temperature of that order.
    assert slope(90, 130) == approx(0, abs=0.01)
    assert slope(90, 130, 10.0) < -10


@pytest.mark.slow
def test_the_smooth_regret_is_least_at_the_truth():
    actual = with_field(day(130, 5.0), "thermal.startup_costs", np.array([[0.0], [500]]))
    forecasts = [actual.replace(demand=day(peak).demand) for peak in (110, 130, 150)]
    low, right, high = (ucjax.smooth_regret(forecast, actual) for forecast in forecasts)
    assert right == approx(0, abs=1e-3)
    assert low > high > 1


def test_cases_that_have_no_regret_are_refused():
    case = day(130)
    with pytest.raises(ucjax.InputError, match=r"needs shortfall_prices\.unserved"):
        ucjax.regret(case, with_field(case, "shortfall_prices.unserved", None))
    with pytest.raises(ucjax.InputError, match="forecast has 4 periods and the actual case has 24"):
        ucjax.smooth_regret(case, ucjax.load(SYSTEM))
    with pytest.raises(ucjax.InputError, match="regret cannot take a case with buses"):
        ucjax.regret(case, ucjax.load("new_england39"))


@pytest.mark.slow
def test_training_raises_a_forecast_until_the_peaker_is_committed():
    case, weights = day(140, 1.0), np.zeros((4, 4))
    days, weights[0] = make_days(case, 4, 0), day(99).demand
    learnt = train_forecaster.train_on_regret(case, weights, days, 1, batch=1, temperature=10.0)
    before, after = (
        train_forecaster.operating_costs(
            case, partial(train_forecaster.corrected, weights, x), days
        )
        for x in (0 * learnt, learnt)
    )
    assert after.mean() < 0.5 * before.mean()


@pytest.mark.slow
def test_the_smooth_slope_sizes_a_battery_to_the_peak():
    """A MW saves about 29 a day until it covers the peaker's 30 MW, and nothing after."""
    chosen = size_storage.best_size([ucjax.load(DOCUMENT)], price=20, least=10, most=50)
    assert chosen == approx(30, abs=size_storage.PRECISION)
