"""Padding and cropping, and the form in which the solver gets a case."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import unit, with_field
from milp import Model
from random_cases import operator_case, random_case

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.model.case import About, Names
from ucjax.model.fields import declare
from ucjax.model.shapes import numbers_only, resized, sizes_of
from ucjax.runtime.padding import padded, padded_sizes

BUDGETS = {name: {"per_mwh": {"G2": 2}, "minimum": 1, "maximum": 1e6} for name in "abc"}


@pytest.fixture(scope="module")
def case():
    return build_case(operator_case(1, 5, 9, fleets=1) | {"budgets": BUDGETS})


def assert_same(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    for x, y in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        np.testing.assert_array_equal(x, y, strict=True)


@pytest.mark.parametrize(
    ("axis", "rungs"),
    [
        ("N", {1: 4, 9: 12, 11: 12, 100: 104, 209: 240, 256: 272, 496: 496, 512: 560, 978: 1008}),
        ("S", {1: 1, 3: 3, 4: 6, 20: 20, 21: 30, 31: 40, 41: 60, 99: 120}),
        ("K", {1: 4, 5: 8, 9: 16}),
        ("R", {0: 4, 9: 16, 81: 128}),
        ("F", {0: 0, 1: 2, 3: 4, 9: 12, 257: 272}),
        ("B", {0: 0, 1: 1, 2: 2, 3: 4, 5: 8}),
        ("T", {1: 1, 23: 23}),
    ],
)
def test_the_ladders(axis, rungs):
    assert {length: padded_sizes({axis: length})[axis] for length in rungs} == rungs
    for length in range(1, 3000):
        once = padded_sizes({axis: length})
        assert once[axis] >= length
        assert padded_sizes(once) == once


def test_plants_that_are_not_pooled_are_padded_less():
    assert padded_sizes({"R": 81}, plants_have_costs=True)["R"] == 104
    assert padded_sizes({"R": 81, "B": 1})["R"] == 104


def test_similar_cases_get_one_shape():
    def shape(units, keys, **system):
        units = {f"G{i}": unit(ramp_up_limit=50, **keys) for i in range(units)}
        case = build_case({"time_periods": 3, "demand": 9, "thermal_generators": units} | system)
        return jax.tree.map(jax.typeof, padded(numbers_only(case)))

    extras = {"shutdown_cost": 5, "ramps_while_running_only": 1, "power_output_t0": "unknown"}
    extras["startup"] = [{"lag": 1, "cost": 1}, {"lag": 4, "cost": 2}]
    wind = {"wind": {"power_output_minimum": 0, "power_output_maximum": 5}}
    assert shape(9, {}) == shape(11, extras, period_minutes=30, renewable_generators=wind)


def test_what_is_added_is_inert(case):
    full = padded(numbers_only(case))
    units, fleets, budgets = full.thermal, full.fleets, full.budgets
    for zero in (
        units.maximum,
        units.cost_slopes,
        units.cost_constant,
        units.on_t0,
        units.must_run,
    ):
        assert not zero[5:].any()
    assert units.time_down_minimum[5:].tolist() == [1e9] * 3
    assert units.ramps.startup[5:].tolist() == [np.inf] * 3
    np.testing.assert_array_equal(units.startup_costs[:5, -1], case.thermal.startup_costs[:, -1])
    assert (fleets.charge_efficiency[1], fleets.energy_maximum[1].max()) == (1, 0)
    assert (budgets.minimum[3], budgets.maximum[3]) == (-np.inf, np.inf)
    assert np.argwhere(budgets.thermal).tolist() == [[0, 1], [1, 1], [2, 1]]


@pytest.mark.parametrize("seed", range(2))
def test_padding_keeps_the_optimum(seed):
    case = numbers_only(build_case(random_case(seed, 5, 6, ramps=True, fleets=1)))
    own, full = (Model(case_document(x)).solve(gap=1e-7).bound for x in (case, padded(case)))
    assert np.isfinite(own)
    assert full == pytest.approx(own, rel=1e-6)


@pytest.mark.parametrize("has_network", [False, True])
def test_cropping_undoes_padding(case, has_network):
    if has_network:
        case = numbers_only(ucjax.load("new_england39"))
    sizes, absent = sizes_of(case), "QUE" + ("B" if has_network else "ZLXI")
    larger = resized(case, {axis: length + 3 for axis, length in sizes.items()})
    assert sizes_of(larger) == {axis: 0 if axis in absent else x + 3 for axis, x in sizes.items()}
    assert_same(resized(larger, sizes), case)


def test_a_traced_case_is_padded_alike(case):
    assert_same(jax.jit(lambda x: padded(numbers_only(x)))(case), padded(numbers_only(case)))


def test_a_repeated_tier_passes_its_gradient_to_the_last_one(case):
    def total(costs):
        varied = with_field(case, "thermal.startup_costs", costs)
        return resized(varied, {"N": 8, "K": 4}).thermal.startup_costs.sum()

    assert jax.jit(jax.grad(total))(np.ones((5, 2))).tolist() == [[1, 3]] * 5


def test_results_are_cropped_behind_their_batch_axes():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Prices:
        ramp: object = declare("NT")
        budget: object = declare("B", default=None)

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Answer:
        power: object = declare("NT")
        prices: Prices
        history: object

    power = np.arange(2 * 8 * 3).reshape(2, 8, 3)
    answer = Answer(power=power, prices=Prices(ramp=power[0] > 4), history=power)
    cropped = resized(answer, {"N": 5, "B": 1})
    np.testing.assert_array_equal(cropped.power, power[:, :5], strict=True)
    np.testing.assert_array_equal(cropped.prices.ramp, power[0, :5] > 4, strict=True)
    assert cropped.prices.budget is None
    assert cropped.history is power


def test_scenarios_are_padded_with_neutral_values():
    half = np.full((3, 1), 0.5)
    scenarios = ucjax.Scenarios(
        fuel_price=half, outage=[[1]] * 3, fleet_size=half, fleet_availability=half[..., None]
    )
    full = resized(scenarios, {"N": 2, "F": 2})
    assert full.fuel_price.tolist() == full.fleet_size.tolist() == [[0.5, 1]] * 3
    assert full.fleet_availability.tolist() == [[[0.5], [1]]] * 3
    assert full.outage.tolist() == [[1, 0]] * 3
    assert full.demand is None


def test_the_solver_gets_no_labels_and_one_float_type(case):
    case = with_field(case, "fleets.vehicles", np.ones(1))
    numbers = numbers_only(with_field(case, "thermal.maximum", np.float32(case.thermal.maximum)))
    assert (numbers.names, numbers.about, numbers.fleets.vehicles) == (Names(), About(), None)
    assert {x.dtype.name for x in jax.tree.leaves(padded(numbers))} == {"float32"}
    assert numbers_only(case).demand.dtype == np.float64
    with jax.enable_x64(False):
        assert numbers_only(jax.device_get(case)).demand.dtype == np.float32


@pytest.mark.parametrize(
    ("path", "short", "full"),
    [
        ("reserves", 7, np.full(9, 7.0)),
        ("demand", list(range(9)), np.arange(9.0)),
        ("shortfall_prices.unserved", 900, np.full(9, 900.0)),
        ("thermal.minimum", 0, np.zeros(5)),
        ("thermal.cost_constant", np.ones((5, 1)), np.ones((5, 9))),
        ("fleets.charge_maximum", [3], np.full((1, 9), 3.0)),
        ("budgets.maximum", 8, np.full(3, 8.0)),
    ],
)
def test_short_forms_are_broadcast(case, path, short, full):
    assert_same(*(numbers_only(with_field(case, path, x)) for x in (short, full)))


def test_a_list_may_hold_tracers(case):
    def total(x):
        return jnp.sum(numbers_only(case.replace(demand=[x] * 9, reserves=x)).demand)

    assert jax.jit(jax.grad(total))(1.0) == 9


def test_a_field_of_the_wrong_shape_is_refused(case):
    with pytest.raises(ucjax.InputError, match=r"must_run has the shape \(4,\); expected \(5,\)"):
        numbers_only(with_field(case, "thermal.must_run", np.zeros(4)))


def test_building_and_padding_compile_nothing(caplog):
    document = operator_case(2, 7, 11, fleets=3) | {"budgets": BUDGETS}
    with jax.log_compiles():
        case = build_case(document)
        resized(jax.device_put(padded(numbers_only(case))), sizes_of(case))
        assert not caplog.records
        jax.jit(lambda x: x + 1)(case.demand)
        assert caplog.records
