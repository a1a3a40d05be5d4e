"""What the library says to a case that `replace` has spoilt, and the comforts of its types."""

import dataclasses
import typing
from importlib import resources

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from full_case import full_case, networked_case
from helpers import approx, field, with_field

import ucjax
from ucjax.model.fields import declarations
from ucjax.model.seeds import seed_of
from ucjax.model.soundness import soundness


@pytest.fixture(scope="module")
def case():
    return ucjax.load("kazarlis10")


def solved_paths(part, prefix=""):
    declared = declarations(type(part))
    for name, value in vars(part).items():
        if name in declared and value is not None and not declared[name].is_for_studies:
            yield from [prefix + name] * bool(value.size)
        elif dataclasses.is_dataclass(value):
            yield from solved_paths(value, f"{prefix}{name}.")


def everything():
    document = networked_case()
    document["thermal_generators"]["steam"] |= {"ramp_up_limit": 50, "fixed_on": [1, None, 0]}
    document["shortfall_prices"] = dict.fromkeys(("unserved", "surplus", "reserve", "overload"), 9)
    document["links"] = {"dc": {"from_bus": "1", "to_bus": "2", "maximum": 5}}
    return ucjax.load(document)


def with_last(case, path, value):
    values = np.array(field(case, path))
    values.flat[-1] = value
    head, _, rest = path.partition(".")
    # Not `Case.replace`, which would pass a bus's demand on to the total.
    changed = with_field(getattr(case, head), rest, values) if rest else values
    return dataclasses.replace(case, **{head: changed})


def test_a_nan_in_any_field_is_refused_by_name_or_seen_under_jit():
    case, is_sound = everything(), jax.jit(soundness)
    paths, on = list(solved_paths(case)), np.ones((3, 3))
    assert len(paths) > 70
    assert is_sound(case)
    for path in paths:
        spoilt, name = with_last(case, path, np.nan), path.rpartition(".")[2]
        assert not is_sound(spoilt), path
        for door in (ucjax.solve, ucjax.check_case, lambda x: ucjax.redispatch(x, on)):
            with pytest.raises(ucjax.InputError, match=rf"\.{name}(\[.*\])? is nan"):
                door(spoilt)


def test_every_door_refuses_a_nan_or_an_infinite_cost(case):
    two = ucjax.Scenarios(demand=np.stack([case.demand] * 2))
    for value in (np.nan, np.inf):
        spoilt = with_last(case, "thermal.cost_constant", value)
        for door in (
            ucjax.solve_rolling,
            lambda x: ucjax.solve_smooth(x, 1.0),
            lambda x: ucjax.solve_batch(x, two),
            lambda x: ucjax.solve_stochastic(x, two),
            jax.grad(lambda x: ucjax.solve(x).cost),
        ):
            with pytest.raises(ucjax.InputError, match=rf"cost_constant\[9\] is {value}"):
                door(spoilt)


@pytest.mark.slow
def test_a_traced_dispatch_marks_nonsense_and_charges_for_what_is_not_served(case):
    def dispatched(constant, on):
        def loss(demand):
            varied = with_field(case, "thermal.cost_constant", constant).replace(demand=demand)
            return (result := ucjax.redispatch(varied, on)).penalised_cost, result

        return jax.grad(loss, has_aux=True)(0.5 * case.demand)

    run, constant, on = jax.jit(dispatched), case.thermal.cost_constant, np.zeros((10, 24))
    slope, dark = run(constant, on)
    price = 10 * (17.26 + 0.00031 * 455 + (970 + 10_000) / 455)  # of G2, from a cold start
    assert (dark.is_possible, dark.cost) == (True, 0)
    assert dark.penalised_cost == approx(price * (0.5 * case.demand + case.reserves).sum())
    np.testing.assert_allclose(slope, price, rtol=1e-4)

    on[:2] = 1
    lit = run(constant, on)[1]
    assert lit.is_possible
    assert lit.penalised_cost == lit.cost < dark.penalised_cost / 10
    for arguments in ((np.append(constant[:9], np.nan), on), (constant, 0.7 * on)):
        slope, result = run(*arguments)
        assert not result.is_possible
        assert np.isnan([result.cost, *result.power[0], *slope]).all()


def test_a_fractional_commitment_is_not_rounded_silently(case):
    on, two = np.full((10, 24), 0.6), ucjax.Scenarios(demand=np.stack([case.demand] * 2))
    with pytest.raises(ucjax.InputError, match=r"on\[0, 0\] is 0.6; expected 0 or 1"):
        ucjax.redispatch(case, on)
    with pytest.raises(ucjax.InputError, match=r"on\[0, 0\] is 0.6"):
        ucjax.solve_batch(case, two, commitment=on)
    with pytest.raises(UserWarning, match=r"counts as on > 0\.5"):  # warnings are errors here
        ucjax.solve(case, on=on)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("demand", np.ones(23), r"Case.demand has the shape \(23,\); expected \(24,\), periods$"),
        ("thermal.minimum", np.ones(9), r"minimum has the shape \(9,\); expected \(10,\), units$"),
        ("demand", np.ones((3, 24)), r"Case.demand has the shape \(3, 24\).*jax.vmap"),
        ("thermal.minimum", np.ones((3, 10)), r"Thermal.minimum has the shape \(3, 10\).*jax.vmap"),
        ("loss_fraction", np.ones(3), r"loss_fraction has the shape \(3,\).*jax.vmap"),
        ("reserves", [1, [2]], "Case.reserves: expected an array of numbers"),
        ("reserves", "high", "Case.reserves: expected an array of numbers"),
    ],
)
def test_a_wrong_shape_names_its_field(case, path, value, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.solve(with_field(case, path, value))


def test_a_batch_in_the_place_of_one_suggests_vmap(case):
    for call in (
        lambda: ucjax.solve(jax.tree.map(lambda x: np.stack([x] * 3), case)),
        lambda: ucjax.redispatch(case, np.ones((3, 10, 24))),
        lambda: ucjax.Scenarios(demand=np.ones((3, 24))).apply(case),
        lambda: ucjax.solve(case, multipliers=ucjax.Multipliers(energy=np.ones((3, 24)))),
    ):
        with pytest.raises(ucjax.InputError, match=r"has the shape \(3, (10, )?24\).*jax.vmap"):
            call()


def test_cases_from_files_pass_the_check():
    for source in (full_case(), "paper", "new_england39"):
        ucjax.check_case(ucjax.load(source))
    ucjax.check_case(everything())


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("thermal.minimum", 500, "engine: power_output_minimum 500 is above power_output_maximum"),
        ("thermal.cost_quadratic", -1, "engine > quadratic_production > quadratic"),
        ("thermal.ramps.up", -1, "engine > ramp_up_limit"),
        ("thermal.ramps.up", -np.inf, "Ramps.up: expected finite numbers, got -inf"),
        ("thermal.must_run", 0.5, "Thermal.must_run: expected 0 or 1"),
        ("thermal.cost_knots", -1, "Thermal.cost_knots: expected values that never fall"),
        ("thermal.bus", 2, "Thermal.bus: expected whole numbers from 0 to 1"),
        ("fleets.charge_efficiency", 1.2, "storage > dam > charge_efficiency > item 3"),
        ("fleets.energy_minimum", 99, "storage > dam: energy_minimum 99 is above"),
        ("lines.limit", -5, "lines > hard > limit"),
    ],
)
def test_the_check_finds_what_replace_has_spoilt(path, value, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.check_case(with_last(everything(), path, value))


def test_the_check_never_passes_what_it_cannot_see(case):
    with pytest.raises(ucjax.InputError, match=r"under jax\.jit"):
        jax.jit(ucjax.check_case)(case)


def test_scenarios_are_a_sequence(case):
    demands = np.outer([1, 2, 3], case.demand)
    three = ucjax.Scenarios(demand=demands).replace(outage=np.eye(10)[:3].tolist())
    assert (len(three), len(three[1:]), len(three[np.array([True, False, False])])) == (3, 2, 1)
    assert [x.demand[0] for x in three] == [700, 1400, 2100]
    assert three[[2, 0]].outage.argmax(1).tolist() == [2, 0]
    assert jax.jit(lambda row: three[row].apply(case).demand[0])(1) == 1400
    assert three[-1]
    with pytest.raises(IndexError):
        ucjax.Scenarios(demand=jax.device_put(demands))[3]
    with pytest.raises(TypeError, match="one scenario"):
        len(three[0])
    with pytest.raises(ucjax.InputError, match="demand has 2, outage has 3"):
        len(three.replace(demand=demands[:2]))


def test_a_key_serves_as_a_seed(case):
    keys = jax.random.split(key := jax.random.key(5), 100)
    assert seed_of(key) == seed_of(jax.random.PRNGKey(5)) == jax.jit(seed_of)(key) == 5
    assert len(set(jax.vmap(seed_of)(keys).tolist())) == 100
    drawn = [ucjax.sample_scenarios(case, 2, seed=x).demand for x in (key, 5, keys[0])]
    assert np.array_equal(drawn[0], drawn[1])
    assert not np.array_equal(drawn[0], drawn[2])
    with pytest.raises(ucjax.InputError, match="seed holds 100 keys"):
        ucjax.solve(case, seed=keys)


def test_weak_types_cause_no_second_trace(case):
    traces = []
    traced = jax.jit(lambda x: traces.append(x))
    for changes in ({}, {"loss_fraction": 0.02}, {"loss_fraction": 0}):
        traced(case.replace(**changes))
    traced(case.replace(reserves=jnp.full(24, 5.0)))
    assert len(traces) == 1


def test_the_types_are_shipped_and_those_of_answers_are_exported():
    assert (resources.files(ucjax) / "py.typed").is_file()
    public = [getattr(ucjax, name) for name in ucjax.__all__]
    returned = {typing.get_type_hints(x).get("return") for x in public if not isinstance(x, type)}
    own = {x for x in returned if x.__module__.startswith("ucjax")}
    assert ucjax.Redispatch in own
    assert own <= set(public)
