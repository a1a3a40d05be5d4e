"""`outage_from` and `quick_start` in files, the validator, profits, reasons and windows.

The truth for a unit with a forced outage is the same unit without one, on a shorter horizon.
"""

import itertools

import jax
import numpy as np
import pytest
from helpers import unit
from milp import Model
from random_cases import operator_case

import ucjax
from ucjax.audit.schedule import audit
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_schema import check_case
from ucjax.formats.json_file import write_json
from ucjax.formats.tables.writer import write_tables
from ucjax.report.result import TABLE_NAMES
from ucjax.report.schedule_page import schedule_parts
from ucjax.results.document import dispatch_document
from ucjax.results.reasons.nearest_miss import stuck_units
from ucjax.results.reasons.proven import proven_reasons
from ucjax.results.settlement.unit_profit import best_profits
from ucjax.studies.rolling import windows

PERIODS = 6
# Each of these would forbid a stop, or charge for it.
STUBBORN = {
    "time_up_minimum": 200,
    "must_run": 1,
    "power_output_t0": 100,
    "ramp_down_limit": 5,
    "ramp_shutdown_limit": 10,
    "shutdown_cost": 777,
}


def case_of(periods=3, demand=50, **units):
    return {"time_periods": periods, "demand": demand, "thermal_generators": units}


def shortened(value, periods):
    if isinstance(value, dict):
        return {key: shortened(x, periods) for key, x in value.items()}
    if isinstance(value, list):
        is_series = not any(isinstance(x, dict) for x in value)
        return value[:periods] if is_series else [shortened(x, periods) for x in value]
    return value


def with_outages(seed):
    """Four units, with outages from periods that take every value as the seed goes on."""
    drawn = operator_case(seed, 4, PERIODS)
    units = {
        name: entry | {"outage_from": 1 + (seed + i) % PERIODS}
        for i, (name, entry) in enumerate(drawn["thermal_generators"].items())
    }
    return case_of(PERIODS, 0, **units) | {"period_minutes": drawn["period_minutes"]}


def before_the_outage(document, entry):
    """A case of the unit alone, which knows nothing of outages."""
    periods = entry["outage_from"] - 1
    plain = {key: x for key, x in entry.items() if key != "outage_from"}
    return document | case_of(periods, 0, it=shortened(plain, periods))


def best_alone(document, entry, energy, reserve):
    """The MILP's best profit at these prices, and the schedule that earns it."""
    if not (periods := entry["outage_from"] - 1):
        return 0, {"on": [0] * PERIODS, "power": [0] * PERIODS}
    plenty, energy, reserve = 2000, energy[:periods], reserve[:periods]
    grid = {"power_output_minimum": -plenty, "power_output_maximum": plenty, "cost": energy}
    market = before_the_outage(document, entry) | {"reserves": plenty}
    market |= {"renewable_generators": {"grid": grid}, "shortfall_prices": {"reserve": reserve}}
    outcome = Model(market, tangents=60).solve(gap=1e-9)
    found = outcome.result["thermal_generators"]["it"]
    schedule = {key: np.pad(found[key], (0, PERIODS - periods)) for key in ("on", "power")}
    return document["period_minutes"] / 60 * plenty * reserve.sum() - outcome.bound, schedule


def own_verdict(document, on, power):
    verdict = audit(document, {"thermal_generators": {"it": {"on": on, "power": power}}})
    faults = [fault for fault in verdict.faults if fault.startswith("it:")]
    return faults, verdict.accounts["thermal_generators"]["it"]


@pytest.mark.parametrize("seed", range(6))
def test_the_validator_judges_a_unit_as_if_its_horizon_ended(seed):
    document, rng, valid = with_outages(seed), np.random.default_rng(seed), 0
    for entry in document["thermal_generators"].values():
        if not (periods := entry["outage_from"] - 1):
            continue
        low, high = (np.resize(entry[f"power_output_{x}"], periods) for x in ("minimum", "maximum"))
        for on in itertools.product((0, 1), repeat=periods):
            power = on * (low + rng.uniform() ** 2 * (high - low))
            faults, account = own_verdict(before_the_outage(document, entry), on, power)
            whole = (np.pad(x, (0, PERIODS - periods)) for x in (on, power))
            found, own = own_verdict(document | {"thermal_generators": {"it": entry}}, *whole)
            assert (found, own.cost) == (faults, pytest.approx(account.cost))
            assert own.reserve.tolist() == [*account.reserve, *[0] * (PERIODS - periods)]
            valid += not faults
    assert valid


@pytest.mark.parametrize(
    ("first", "power", "faults", "cost"),
    [
        (1, [0, 0, 0], [], 0),
        (3, [100, 100, 0], [], 2000),
        (3, [100, 100, 100], ["it: is on during an outage in period 3"], 3000),
    ],
)
def test_a_forced_outage_overrides_every_rule_of_a_stop(first, power, faults, cost):
    document = case_of(it=unit(**STUBBORN, fixed_on=[1, 1, 1], outage_from=first))
    check_case(document, "case")
    found, account = own_verdict(document, np.sign(power), power)
    assert (found, account.cost) == (faults, cost)


def test_a_stop_before_the_outage_is_an_ordinary_one():
    faults, account = own_verdict(
        case_of(it=unit(**STUBBORN, outage_from=3)), [1, 0, 0], [99, 0, 0]
    )
    for rule in ("must run in period 2", "time_up_minimum", "shut-down limit", "ramp-down limit"):
        assert any(rule in fault for fault in faults), rule
    assert account.cost == 990 + 777


@pytest.mark.parametrize("seed", range(6))
def test_best_profits_and_reasons_agree_with_the_milp_of_the_shorter_horizon(seed):
    document, rng = with_outages(seed), np.random.default_rng(seed)
    energy, reserve = rng.uniform(10, 90, PERIODS), rng.uniform(0, 4, PERIODS)
    units = document["thermal_generators"]
    profits, schedules = zip(
        *(best_alone(document, x, energy, reserve) for x in units.values()), strict=True
    )
    for known in (np.full(4, -np.inf), np.array(profits) - 10):
        found = best_profits(document, energy, reserve, known)[0]
        np.testing.assert_allclose(found[1::2], profits[1::2], atol=1e-4)
        np.testing.assert_allclose(found[::2], profits[::2], atol=1)  # chords of a quadratic

    # These schedules meet a case that asks for all that they give, so it must get no proof.
    result = {"thermal_generators": dict(zip(units, schedules, strict=True))}
    given = audit(document, result)
    tight = document | {"demand": given.supply.tolist(), "reserves": given.reserve.tolist()}
    assert audit(tight, result).faults == []
    assert proven_reasons(tight) == stuck_units(tight) == []


@pytest.mark.parametrize("first", [1, 2, 3])
def test_a_unit_that_could_not_stop_is_no_reason_but_its_capacity_is(first):
    lost = unit(**STUBBORN, fixed_on=[1, 1, 1], outage_from=first)
    demand = [200] * (first - 1) + [10] * (4 - first)
    document = case_of(3, demand, a=unit(), b=lost)
    assert proven_reasons(document) == stuck_units(document) == []
    demand[first - 1] = 130
    (found,) = proven_reasons(document)
    facts = [found[key] for key in ("rule", "period", "size", "assets")]
    assert facts == ["capacity", first, 30, ["b"]]


@pytest.mark.parametrize("first", [-1, 4, 1.5, "2", True, None, [1, 2, 3]])
def test_a_bad_period_is_refused(first):
    with pytest.raises(ucjax.InputError, match=r"thermal_generators > a > outage_from: exp"):
        check_case(case_of(a=unit(outage_from=first, fixed_on=[1, 1, 1])), "c.json")


def test_fixed_hours_clash_with_other_keys_only_before_the_outage():
    entry = unit(high=[100, 100, 0], must_run=1, fixed_on=[1, 0, 1])
    check_case(case_of(a=entry | {"outage_from": 2}), "case")
    with pytest.raises(ucjax.InputError, match=r"fixed_on is 0 in period 2, but must_run is 1$"):
        check_case(case_of(a=entry | {"outage_from": 3}), "case")


@pytest.mark.parametrize("name", ["tables", "book.xlsx"])
def test_both_keys_survive_tables_and_the_case(tmp_path, name):
    units = {"a": unit(outage_from=2), "b": unit(quick_start=True), "c": unit(outage_from=0)}
    write_tables(tmp_path / name, case_of(**units))
    case = ucjax.load(tmp_path / name)
    assert case.thermal.outage_from.tolist() == [2, 0, 0]
    assert case.thermal.quick_start.tolist() == [0, 1, 0]
    written = [
        {key: entry[key] for key in ("outage_from", "quick_start") if key in entry}
        for entry in case_document(case)["thermal_generators"].values()
    ]
    assert repr(written) == "[{'outage_from': 2}, {'quick_start': 1}, {}]"


def test_zeros_leave_both_features_out():
    units = build_case(case_of(a=unit(outage_from=0, quick_start=False))).thermal
    assert (units.outage_from, units.quick_start) == (None, None)


@pytest.mark.parametrize(
    ("first", "expected"), [(0, [0, 1, 3, 0, 0]), (2, [0, 1, 1, 2, 0]), (3, [0, 1, 1, 1, 3])]
)
def test_a_window_counts_outages_from_its_own_start(first, expected):
    units = {str(period): unit(outage_from=period) for period in (0, 1, 3, 4, 6)}
    case = jax.device_get(build_case(case_of(6, **units)))
    window = windows.window_of(case, first, 3, windows.first_seam(case))
    assert window.thermal.outage_from.tolist() == expected


def test_a_result_says_who_was_forced_out(tmp_path):
    document = case_of(**{"<a>": unit(outage_from=3), "b": unit()})
    on, nothing = np.array([[1, 1, 0], [0, 0, 1]]), np.zeros(3)
    answer = dict.fromkeys(("renewable_power", "charge", "discharge", "energy"), ())
    answer |= dict.fromkeys(("unserved", "surplus", "reserve_shortfall"), nothing)
    answer |= {"status": ucjax.Status.FEASIBLE, "cost": 1500, "on": on, "power": 50.0 * on}
    write_json(tmp_path / "result.json", dispatch_document(document, answer, {}))
    result = ucjax.load_result(tmp_path / "result.json")
    assert result.frames()["forced_outages"].to_numpy().tolist() == [["<a>", 3]]
    assert result.frames().keys() <= set(TABLE_NAMES)
    assert "Forced out: &lt;a&gt; from period 3." in "".join(schedule_parts(dict(result)))
