"""`add_battery`, and `add_fleet` under JAX's transformations."""

import jax
import numpy as np
import pytest
from full_case import VEHICLES, full_case, networked_case
from jax.flatten_util import ravel_pytree

import ucjax
from ucjax.formats.case_document import case_document

BATTERY = {"power_mw": 5.0, "energy_mwh": 20.0, "efficiency": 0.9, "initial_charge": 0.25}
DESCRIPTION = VEHICLES | {
    "vehicles": 100.0,
    "battery_kwh": 60.0,
    "charger_kw": 3.3,
    "daily_driving_kwh": 8.0,
    "departure_charge": 0.83,
    "minimum_charge": 0.41,
    "efficiency": 0.9,
    "discharge_cost": 4.0,
}
NUMBERS = {key: x for key, x in DESCRIPTION.items() if key != "plugged_in"}


@pytest.fixture(scope="module")
def case():
    return ucjax.load("kazarlis10")


@pytest.mark.parametrize(("make", "at"), [(full_case, {}), (networked_case, {"bus": "2"})])
def test_a_battery_is_the_store_that_a_file_would_hold(make, at):
    document = make()
    added = ucjax.add_battery(ucjax.load(document), "cell", **BATTERY, **at)
    document["storage"]["cell"] = {
        "charge_maximum": 5,
        "discharge_maximum": 5,
        "energy_maximum": 20,
        "energy_t0": 5,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.9,
        **at,
    }
    jax.tree.map(np.testing.assert_array_equal, added, ucjax.load(document))
    assert all(isinstance(x, jax.Array) and not x.weak_type for x in jax.tree.leaves(added))


def test_a_battery_is_traced_and_differentiated(case):
    def stored(case, power, energy):
        fleets = ucjax.add_battery(case, power_mw=power, energy_mwh=energy).fleets
        return fleets.charge_maximum.sum() + fleets.energy_t0[-1]

    assert jax.jit(jax.value_and_grad(stored, (1, 2)))(case, 5.0, 20.0) == (130, (24, 0.5))
    assert np.isnan(jax.jit(stored)(case, -5.0, 20.0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power_mw": -1}, "power_mw: expected a number from 0 to 1e12, got -1"),
        ({"energy_mwh": np.nan}, "energy_mwh: expected a number"),
        ({"energy_mwh": None}, "energy_mwh: expected a number"),
        ({"energy_mwh": [1, 2]}, "energy_mwh: expected a number"),
        ({"efficiency": 0}, "efficiency: expected a number over 0"),
        ({"bus": None}, "needs the name of a bus"),
        ({"bus": "3"}, "there is no bus '3'"),
        ({"name": "dam"}, "has an asset called 'dam'"),
        ({"name": "steam"}, "has an asset called 'steam'"),
    ],
)
def test_a_bad_battery_is_refused(changes, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.add_battery(ucjax.load(networked_case()), **BATTERY | {"bus": "1"} | changes)


def fleet_numbers(case, numbers):
    return ravel_pytree(ucjax.add_fleet(case, "cars", **DESCRIPTION | numbers).fleets)[0]


@pytest.mark.slow
def test_every_entry_of_a_traced_fleet_has_the_value_and_the_slopes_of_a_plain_one(case):
    values, slopes = jax.jit(
        lambda case, x: (fleet_numbers(case, x), jax.jacfwd(fleet_numbers, 1)(case, x))
    )(case, NUMBERS)
    np.testing.assert_allclose(values, fleet_numbers(case, NUMBERS), atol=1e-8)
    for key, x in NUMBERS.items():
        above, below = (np.asarray(fleet_numbers(case, {key: x * k})) for k in (1.00001, 0.99999))
        expected = (above - below) / (2e-5 * x)
        assert abs(expected).max() > 0
        np.testing.assert_allclose(slopes[key], expected, rtol=1e-5, atol=1e-6, err_msg=key)


def test_in_float32_a_traced_fleet_that_leaves_full_can_still_drive():
    """Its limits then meet on the road, so each trip must take just what they fall by."""

    def fleets(battery):
        keys = DESCRIPTION | {"departure_charge": 1, "v2g_share": 0, "battery_kwh": battery}
        return ucjax.add_fleet(case, "cars", **keys).fleets

    with jax.enable_x64(False):
        case = ucjax.load("kazarlis10")
        traced, plain = jax.device_get((jax.jit(fleets)(60.0), fleets(60.0)))
    for key in ("energy_minimum", "energy_maximum", "driving_energy"):
        np.testing.assert_allclose(getattr(traced, key), getattr(plain, key), rtol=0, atol=2e-6)


def test_under_grad_alone_a_fleet_is_that_of_a_plain_call_and_is_checked():
    case = ucjax.load(networked_case())

    def power(vehicles, **changes):
        keys = DESCRIPTION | {"vehicles": vehicles, "bus": "2"} | changes
        added = ucjax.add_fleet(case, "cars", **keys)
        return added.fleets.charge_maximum[-1, 0], added

    slope, added = jax.grad(power, has_aux=True)(100.0)
    assert slope == pytest.approx(0.5 * 3.3 / 1000)
    assert case_document(added)["ev_fleets"] == case_document(power(100.0)[1])["ev_fleets"]
    for changes, message in [
        ({"daily_driving_kwh": 50}, "the charger stores"),
        ({"battery_kwh": 5}, "need a battery of"),
        ({"charger": 3}, "did you mean 'charger_kw'"),
        ({"plugged_in": "evenings"}, "expected times of day"),
        ({"sessions": "log.csv"}, "a log cannot be read under"),
    ]:
        with pytest.raises(ucjax.InputError, match=message):
            jax.grad(power, has_aux=True)(100.0, **changes)
    with pytest.raises(ucjax.InputError, match="v2g_share has no derivative at 0 or 1"):
        jax.grad(lambda share: power(100.0, v2g_share=share)[0])(0.0)
