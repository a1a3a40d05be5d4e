"""Similar cases share compiled programs, and the padding that allows it never shows."""

import collections
import functools
import gc
import json
import logging
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from gradient_cases import field, with_field
from helpers import FULL, approx, unit
from quick_compile import UNOPTIMISED
from random_cases import budget_case

import ucjax
from ucjax import Status
from ucjax.certify import fixed_commitment
from ucjax.data import BUILT_IN
from ucjax.dual.lagrangian import proven_bound
from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted
from ucjax.formats.build_case import build_case
from ucjax.model.fields import declared_values
from ucjax.model.problem import prepare
from ucjax.model.shapes import numbers_only, sizes_of
from ucjax.runtime import programs
from ucjax.runtime.padding import padded

ROUNDS = 20  # of a search that is run twice
WATCHED_SOLVE = """
import gc, json, logging, sys
import jax, ucjax

events, messages = [], []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
handler = logging.Handler()
handler.emit = lambda record: messages.append(record.getMessage())
logging.getLogger("ucjax").addHandler(handler)
logging.getLogger("ucjax").setLevel(logging.INFO)

def settings():
    root = logging.getLogger()
    return dict(jax.config.values), gc.isenabled(), gc.get_threshold(), root.level, [*root.handlers]

before = settings()
cost = float(ucjax.solve(ucjax.load(sys.argv[1])).cost)
compiled = sum("backend_compile" in event for event in events)
print(json.dumps([cost, compiled, messages, settings() == before]))
"""


def two_units(demand, **first):
    units = {"a": unit(price=10, **first), "b": unit(price=30, **first)}
    return {"time_periods": len(demand), "demand": demand, "thermal_generators": units}


@pytest.fixture
def compiled(caplog):
    """Calls a function, and also returns what ucjax says it compiles and how often XLA did."""
    events = []

    def listener(event, *_, **__):
        events.append(event)

    def watched(function, *arguments):
        caplog.clear()
        events.clear()
        with caplog.at_level(logging.INFO, "ucjax"):
            result = function(*arguments)
        said = [record.getMessage() for record in caplog.records if record.name == "ucjax"]
        return result, said, sum("backend_compile" in event for event in events)

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield watched
    jax.monitoring.unregister_event_duration_listener(listener)


@pytest.mark.slow
def test_one_unit_more_or_fewer_compiles_nothing(compiled):
    document = BUILT_IN["kazarlis10"].make()
    units = document["thermal_generators"]
    ten = ucjax.solve(build_case(document))
    fewer = document | {
        "thermal_generators": dict(list(units.items())[:-1]),
        "demand": [0.9 * x for x in document["demand"]],
    }
    more = document | {"thermal_generators": units | {"G11": units["G3"]}}
    for other, count in ((fewer, 9), (more, 11)):
        found, said, compilations = compiled(lambda x: ucjax.solve(build_case(x)), other)
        assert (said, compilations) == ([], 0)
        assert found.on.shape == (count, 24)
        assert found.cost < ten.cost


@pytest.mark.slow
def test_a_second_process_finds_the_programs_on_disk(tmp_path):
    def run(demand):
        (tmp_path / "case.json").write_text(json.dumps(two_units(demand)))
        command = [sys.executable, "-c", WATCHED_SOLVE, tmp_path / "case.json"]
        settings = os.environ | UNOPTIMISED | {"UCJAX_CACHE_DIR": str(tmp_path / "cache")}
        return json.loads(subprocess.check_output(command, env=settings))

    cost, compilations, messages, keeps_settings = run([50, 150])
    assert cost == approx(3000, rel=1e-5)
    assert compilations == len(messages) == len(list((tmp_path / "cache").iterdir())) > 0
    assert all(message.startswith("compiling") for message in messages)
    assert keeps_settings
    assert run([60, 150]) == [approx(3100, rel=1e-5), 0, [], True]


def double(x):
    return 2 * x


def refuse(x):
    raise ValueError("not traceable")


@pytest.mark.parametrize("collects", [True, False])
@pytest.mark.slow
def test_compiling_leaves_the_garbage_collector_as_it_was(collects):
    arguments, devices = (np.ones(2 + collects),), jax.devices()[:1]
    (gc.enable if collects else gc.disable)()
    try:
        assert programs.program(double, arguments, devices)(*arguments)[0] == 2
        assert gc.isenabled() == collects
        with pytest.raises(ValueError, match="not traceable"):
            programs.program(refuse, arguments, devices)
        assert gc.isenabled() == collects
    finally:
        gc.enable()


@pytest.mark.slow
def test_the_proof_of_infeasibility_is_compiled_only_when_needed(compiled, monkeypatch):
    """The last case needs both units at first, and they cannot stop when the load falls."""
    monkeypatch.setenv("UCJAX_CACHE_DIR", "")
    monkeypatch.setattr(programs, "_kept", collections.OrderedDict())
    off = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9, "time_up_minimum": 2}

    def solve(*demand):
        found, said, compilations = compiled(ucjax.solve, build_case(two_units([*demand], **off)))
        assert len(said) == compilations
        return Status(int(found.status)), said

    status, said = solve(150, 50)
    assert status == Status.FEASIBLE
    assert said
    assert not any("prove" in message for message in said)
    assert solve(250, 50) == (Status.INFEASIBLE, [])  # on its face
    status, (message,) = solve(195, 11)
    assert status == Status.INFEASIBLE
    assert "prove" in message
    assert solve(196, 11) == (Status.INFEASIBLE, [])


@functools.cache
def case_and_solution():
    """Every axis that can be padded is."""
    document = budget_case(0, **FULL, budgets=3)
    curved = document["thermal_generators"]["G2"]
    points, last = curved["piecewise_production"], curved["piecewise_production"][-1]
    slope = (last["cost"] - points[-2]["cost"]) / (last["mw"] - points[-2]["mw"])
    knee = {key: (points[-2][key] + last[key]) / 2 for key in last}
    points[-1:] = knee, last | {"cost": last["cost"] + 0.1 * slope * (last["mw"] - knee["mw"])}
    document["ev_fleets"]["F1"] |= {"charge_minimum": 0, "discharge_minimum": 0}
    case = numbers_only(build_case(document))
    own, shared = sizes_of(case), sizes_of(padded(case))
    assert all(own[axis] < shared[axis] for axis in "NSKRFB")
    return case, ucjax.solve(case, rounds=ROUNDS)


def assert_has_the_sizes_of(case, result):
    sizes, values = sizes_of(case), list(declared_values(result))
    assert len(values) >= 9
    for value, declaration in values:
        assert value.shape == tuple(sizes[axis] for axis in declaration.axes), declaration.name


def test_no_result_has_the_padded_shape():
    case, found = case_and_solution()
    assert_has_the_sizes_of(case, found)
    assert_has_the_sizes_of(case, ucjax.redispatch(case, found.on))
    assert found.multipliers.ramp_up.shape == (FULL["units"], FULL["periods"])
    assert found.budgets.used.shape == (3,)


def test_a_padded_dispatch_is_the_unpadded_one():
    case, found = case_and_solution()
    bare = jax.jit(fixed_commitment.redispatch)(case, found.on, 0)
    for result in (found, ucjax.redispatch(case, found.on)):
        assert result.cost == approx(bare.cost, rel=1e-8)
        # Only the units with quadratic costs have a unique optimum.
        np.testing.assert_allclose(result.power[::2], bare.power[::2], atol=1e-3)


@jax.jit
def unpadded_bound(case, multipliers):
    problem = prepare(case)
    prices = adopted(problem, multipliers, merit_order(problem)[0])
    return problem.hours * proven_bound(problem, jax.lax.stop_gradient(prices))


def test_the_bound_is_that_of_the_unpadded_case_at_the_published_prices():
    case, found = case_and_solution()
    assert found.lower_bound == approx(unpadded_bound(case, found.multipliers), rel=1e-10)


def test_a_warm_start_takes_unpadded_arrays():
    case, cold = case_and_solution()
    warm = ucjax.solve(case, multipliers=cold.multipliers, on=cold.on, rounds=1)
    assert_has_the_sizes_of(case, warm)
    assert warm.history.dual_values[0] == approx(cold.lower_bound, rel=1e-5)
    assert warm.cost == approx(cold.cost, rel=1e-8)


@functools.cache
def traced():
    """A traced solve, and the gradients of its cost, its bound and one unit's energy."""

    def figures(case):
        found = ucjax.solve(case, rounds=ROUNDS)
        return (found.cost, found.lower_bound, found.power[2].sum()), found

    slopes, found = jax.jit(jax.jacrev(figures, has_aux=True))(case_and_solution()[0])
    return found, slopes


@pytest.mark.slow
def test_a_solve_under_grad_is_the_plain_one():
    def cost(case):
        found = ucjax.solve(case, rounds=ROUNDS)
        return found.cost, found

    case, plain = case_and_solution()
    found = jax.grad(cost, has_aux=True)(case)[1]
    np.testing.assert_array_equal(found.history.dual_values, plain.history.dual_values)
    np.testing.assert_array_equal(found.on, plain.on)
    assert found.cost == approx(plain.cost, rel=1e-12)


@pytest.mark.slow
def test_a_solve_under_jit_starts_as_the_plain_one():
    """It is compiled apart, so float32's rounding may later send it another way."""
    (case, plain), found = case_and_solution(), traced()[0]
    assert_has_the_sizes_of(case, found)
    assert jax.tree.structure(found) == jax.tree.structure(plain)
    assert (found.status, found.history.rounds) == (plain.status, ROUNDS)
    first_steps = (x.history.dual_values[:20] for x in (found, plain))
    np.testing.assert_allclose(*first_steps, rtol=1e-5)
    assert found.lower_bound == approx(plain.lower_bound, rel=1e-3)
    assert found.cost == approx(ucjax.solve(case, on=found.on, rounds=1).cost, rel=1e-8)


@pytest.mark.slow
def test_gradients_are_those_of_the_unpadded_case():
    case, (found, slopes) = case_and_solution()[0], traced()

    def figures(case):
        bare = fixed_commitment.redispatch(case, found.on, 0)
        return bare.cost, unpadded_bound(case, found.multipliers), bare.power[2].sum()

    for name, shared, bare in zip(
        ("cost", "bound", "energy"), slopes, jax.jit(jax.jacrev(figures))(case), strict=True
    ):
        assert jax.tree.map(np.shape, shared) == jax.tree.map(np.shape, case)
        assert np.abs(shared.demand).max() > 0
        for (path, a), b in zip(
            jax.tree.leaves_with_path(shared), jax.tree.leaves(bare), strict=True
        ):
            where = name + jax.tree_util.keystr(path)
            assert np.isfinite(a).all(), where
            np.testing.assert_allclose(
                a, b, rtol=1e-3, atol=1e-3 * (1 + np.abs(b).max()), err_msg=where
            )


@pytest.mark.parametrize(
    "path", ["thermal.cost_slopes", "thermal.startup_costs", "budgets.thermal"]
)
@pytest.mark.slow
def test_the_gradient_of_a_padded_field_is_its_finite_difference(path):
    case, (found, (slopes, _, _)) = case_and_solution()[0], traced()
    values, step = np.array(field(case, path)), 1e-4
    expected = np.zeros_like(values)
    for entry in np.ndindex(values.shape):
        nudge = np.zeros_like(values)
        nudge[entry] = step
        up, down = (
            ucjax.redispatch(with_field(case, path, values + x), found.on).cost
            for x in (nudge, -nudge)
        )
        expected[entry] = (up - down) / (2 * step)
    assert np.abs(expected).max() > 0.5
    np.testing.assert_allclose(field(slopes, path), expected, rtol=1e-3, atol=0.05)
