"""A unit that fails in a given period: the MILP, the unit DP and the solver against brute force."""

import itertools

import jax
import numpy as np
import pytest
from brute_force import PERIODS, cheapest_of_all, tiny_case
from helpers import unit
from milp import Model

import ucjax
from ucjax.audit.schedule import audit, commitment_faults
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_schema import check_case
from ucjax.model.problem import prepare
from ucjax.numerics.arrays import BARRED
from ucjax.results.document import result_document
from ucjax.studies.rolling import windows
from ucjax.subproblems import unit_dp

OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
INFEASIBLE_SEEDS = {2, 4, 9}


def failing_case(seed):
    """The first unit fails in each period in turn, and is hard to stop. The other may fail too."""
    case = tiny_case(2 * seed)
    first, second = case["thermal_generators"].values()
    first.update(outage_from=1 + seed % PERIODS, ramp_shutdown_limit=31, shutdown_cost=70)
    second.update(outage_from=PERIODS * (seed % 3 == 0), quick_start=1)
    case["shortfall_prices"].setdefault("unserved", 400)
    check_case(case, seed)
    return case


@pytest.mark.parametrize("seed", range(12))
def test_the_milp_has_the_optimum_of_brute_force(seed):
    best, found = cheapest_of_all(case := failing_case(seed)), Model(case).solve(gap=1e-9)
    assert (best == np.inf) == (seed in INFEASIBLE_SEEDS)
    assert found.bound == pytest.approx(best, abs=1e-5)
    if best < np.inf:
        assert audit(case, found.result | {"cost": best}).faults == []


@pytest.mark.parametrize(
    ("entry", "power"),
    [
        (unit(outage_from=1, power_output_t0=90, ramp_shutdown_limit=20, must_run=1), [0, 0, 0]),
        (unit(outage_from=1, time_up_t0=1, time_up_minimum=5, shutdown_cost=7), [0, 0, 0]),
        (unit(outage_from=2, time_up_minimum=3, ramp_shutdown_limit=20, **OFF), [90, 0, 0]),
        (unit(outage_from=3, ramp_down_limit=5, shutdown_cost=7, fixed_on=1), [90, 90, 0]),
        (unit(outage_from=3, shutdown_cost=-7), [90, 90, 0]),
    ],
)
def test_a_failure_is_no_stop_in_the_milp(entry, power):
    model = Model({"time_periods": 3, "demand": power, "thermal_generators": {"a": entry}})
    assert model.solve().bound == pytest.approx(10 * sum(power))

    # A proof's start, which must be within the columns' limits.
    start = model.whole_values(np.array([power]) > 0, *np.zeros((2, 0, 3)))
    assert (start <= model.model.arrays().upper).all()


def failing_unit(rng, periods):
    on, held = int(rng.integers(2)), int(rng.integers(1, 4))
    fixed = [None] * periods
    fixed[rng.integers(periods)] = [None, None, 0, 1][rng.integers(4)]
    return unit(
        outage_from=int(rng.integers(periods + 1)),
        **{f"time_{x}_minimum": int(rng.integers(5)) for x in ("up", "down")},
        unit_on_t0=on,
        time_up_t0=held * on,
        time_down_t0=held * (1 - on),
        must_run=int(rng.uniform() < 0.2),
        fixed_on=fixed,
        startup=[{"lag": lag, "cost": rng.uniform(0, 2)} for lag in (1, 3)],
        shutdown_cost=rng.uniform(0, 1),
    )


def switching_cost(entry, on):
    case = {"time_periods": len(on), "demand": 0, "thermal_generators": {"a": entry}}
    schedule = {"thermal_generators": {"a": {"on": on, "power": 0}}}
    return np.inf if commitment_faults(case, schedule) else audit(case, schedule).cost


def test_the_unit_dp_finds_the_cheapest_of_all_series():
    periods, rng = 5, np.random.default_rng(0)
    units = [failing_unit(rng, periods) for _ in range(100)]
    series = np.array(list(itertools.product((0, 1), repeat=periods)))
    expected = np.array([[switching_cost(entry, on) for entry in units] for on in series])
    document = {"time_periods": periods, "demand": 0, "thermal_generators": dict(enumerate(units))}
    rules = jax.jit(prepare)(build_case(document)).units.rules

    on = np.repeat(series[:, :, None] > 0, len(units), axis=2)
    found = jax.jit(jax.vmap(unit_dp.switching_costs, (None, 0)))(rules, on).sum(1)
    np.testing.assert_allclose(np.where(found < BARRED / 2, found, np.inf), expected, atol=1e-9)

    running = rng.normal(-0.5, 2, (periods, len(units)))
    totals = expected + series @ running
    possible = np.isfinite(totals).any(0)
    least, best = jax.jit(unit_dp.best_schedule)(rules, unit_dp.ByPosition(*4 * [running]))
    chosen = totals[2 ** np.arange(periods)[::-1] @ best, np.arange(len(units))]
    np.testing.assert_array_equal(least < BARRED / 2, possible)
    np.testing.assert_allclose(
        [least[possible], chosen[possible]], [totals.min(0)[possible]] * 2, atol=1e-9
    )


def ramping_case(seed):
    """All of one shape: the units of two tiny cases, with limits that do not vary in time."""
    rng, case = np.random.default_rng(seed), tiny_case(2 * seed)
    others = tiny_case(2 * seed + 1000)["thermal_generators"].values()
    units = [*case["thermal_generators"].values(), *others]
    for entry in units:
        entry.pop("fixed_on", None)
        entry.setdefault("ramp_down_limit", 20)
        entry.setdefault("shutdown_cost", 50)
        entry.update(power_output_minimum=20, power_output_maximum=70)
        entry["outage_from"] = int(rng.integers(PERIODS + 1))
        entry["ramps_while_running_only"] = int(rng.uniform() < 0.3)
    return {
        **{key: case[key] for key in ("time_periods", "period_minutes")},
        "demand": rng.uniform(60, 200, PERIODS).tolist(),
        "reserves": 15,
        "shortfall_prices": {"unserved": 300, "surplus": 30, "reserve": 40},
        "thermal_generators": dict(zip("ABCD", units, strict=True)),
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 16))
def test_the_solver_has_the_optimum_of_the_milp(seed):
    best = Model(document := ramping_case(seed)).solve(gap=1e-9).bound
    result = result_document(document, ucjax.solve(build_case(document)), {})
    assert result["cost"] == pytest.approx(best, rel=1e-4)
    assert result["lower_bound"] <= best + 1e-7 * abs(best)


@pytest.mark.parametrize("seed", range(4, 12))
def test_rolling_windows_carry_an_outage_over_their_seams(seed):
    """The MILP solves each window, so that nothing is compiled."""
    document, periods = ramping_case(seed), 2 * PERIODS
    document |= {"time_periods": periods, "demand": 2 * document["demand"]}
    for i, entry in enumerate(document["thermal_generators"].values()):
        entry["outage_from"] = 1 + (seed + 2 * i) % periods
    case = jax.device_get(build_case(document))
    seam, on, power = windows.first_seam(case), *np.zeros((2, 4, periods))
    for first in range(PERIODS + 1):
        window = case_document(windows.window_of(case, first, PERIODS, seam))
        units = Model(window).solve(gap=1e-6).result["thermal_generators"].values()
        on[:, first : first + PERIODS] = [x["on"] for x in units]
        power[:, first : first + PERIODS] = [x["power"] for x in units]
        kept = {"on": on[:, [first]], "power": power[:, [first]]}
        kept |= dict.fromkeys(("charge", "discharge"), np.zeros((0, 1)))
        seam = windows.next_seam(case, first, seam, kept, on[:, first + 1] > 0)
    units = {name: {"on": a, "power": b} for name, a, b in zip("ABCD", on, power, strict=True)}
    faults = audit(document, {"thermal_generators": units}).faults
    assert [fault for fault in faults if fault.split(":")[0] in units] == []
