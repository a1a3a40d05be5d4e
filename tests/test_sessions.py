"""A schedule for every charging session: its rules, its groups and their split."""

import copy
import json
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import milp_bracket, unit
from milp import Model
from scipy.optimize import linprog
from session_cases import with_random_sessions
from session_peer import SessionModel

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.formats.case_schema import check_case
from ucjax.formats.series import series_of
from ucjax.formats.vehicles import grouping
from ucjax.formats.vehicles.described import expand_fleets
from ucjax.formats.vehicles.sessions import sessions_of
from ucjax.model.settings import SplitSettings
from ucjax.report.tidy import tidy_tables
from ucjax.runtime.job import Options
from ucjax.studies.charging import splitting
from ucjax.studies.charging.solving import solve_document
from ucjax.subproblems.sessions import best_levels


def system(periods=24, **keys):
    demand = 90 + 25 * np.sin(np.arange(periods) * np.pi / 12 - 2.5)
    units = {"base": unit(0, 100, 10), "peak": unit(0, 900, 50)}
    units["base"]["quadratic_production"]["quadratic"] = 0.05
    return {"time_periods": periods, "demand": demand.tolist(), "thermal_generators": units, **keys}


def two_cars(**changes):
    """The second arrives in the last period, and leaves in the second."""
    sessions = {
        "arrival": [0.5, 3],
        "departure": [3, 6],
        "kwh": [10, 4],
        "charger_kw": 8,
        "discharge_kw": [0, 4],
        "battery_kwh": 10,
        "vehicles": 1000,
    }
    fleet = {"sessions": sessions | changes, "efficiency": 1, "cyclic": 1}
    units = {"G": unit(0, 100, 10)}
    return {
        "time_periods": 4,
        "demand": 20,
        "thermal_generators": units,
        "ev_fleets": {"cars": fleet},
    }


def stating(kw, first_period=(1, 4)):
    net = np.zeros((2, 4))
    for row, first, own in zip(net, first_period, kw, strict=True):
        row[(first - 1 + np.arange(len(own))) % 4] = own
    fleet = {"charge": net.clip(0).sum(0).tolist(), "discharge": (-net).clip(0).sum(0).tolist()}
    fleet["sessions"] = {"first_period": list(first_period), "kw": kw}
    power = {"on": [1] * 4, "power": (20 + net.sum(0)).tolist()}
    return {"thermal_generators": {"G": power}, "ev_fleets": {"cars": fleet}}


VALID = [[4, 6, 0], [-2, 6, 0]]


@pytest.mark.parametrize(
    ("kw", "fault"),
    [
        (VALID, None),
        ([[4, 5, 0], VALID[1]], "leaves short by up to 1 kWh, in session 1"),
        ([[4, 5, 0, 1], VALID[1]], "while away, at up to 1 kW, in session 1"),
        ([[5, 5, 0], VALID[1]], "exceeds its charger_kw by up to 1 kW, in session 1"),
        ([[4, -1, 7], VALID[1]], "exceeds its discharge_kw by up to 1 kW, in session 1"),
        ([VALID[0], [-3, 7, 0]], "under its minimum_charge by up to 1 kWh, in session 2"),
        ([VALID[0], [5, -1, 0]], "stores more than its kwh, by up to 1 kWh, in session 2"),
    ],
)
def test_the_validator_checks_each_session(kw, fault):
    verdict = audit(two_cars(), stating(kw))
    assert [fault in x for x in verdict.faults] == [True] * (fault is not None)
    assert fault or verdict.cost == pytest.approx(10 * (80 + 14))


def test_the_sums_must_be_those_of_the_sessions_and_none_may_be_missing():
    result = stating(VALID)
    wrong = copy.deepcopy(result)
    wrong["ev_fleets"]["cars"]["sessions"]["kw"][0] = [2, 8, 0]
    assert "misstates the charge of its sessions" in audit(two_cars(), wrong).faults[0]
    del result["ev_fleets"]["cars"]["sessions"]
    assert "each of its 2 sessions" in audit(two_cars(), result).faults[0]


@pytest.mark.parametrize(
    ("short", "long", "is_valid"),
    [
        (14, 0, True),
        (14.1, 0, False),
        (10, 1, True),
        (10.1, 1, False),
        (0, 2.5, True),
        (0, 2.6, False),
    ],
)
def test_reserve_needs_power_and_energy_in_the_same_vehicle(short, long, is_valid):
    """In period 1 the first car can drop 4 kW with 4 kWh to spare, and the second 10 kW with 6."""
    case = two_cars(departure=[4, 6], kwh=[4, 4], discharge_kw=[0, 4], charger_kw=[8, 8])
    products = {"short": (short, 0.6), "long": (long, 4)}
    case["reserve_products"] = {
        name: {"requirement": 0, "providers": ["cars"], "duration_hours": hours}
        for name, (_, hours) in products.items()
    }
    result = stating([[4, 0, 0, 0], [-2, 6, 0]])
    result["reserve_products"] = {
        k: {"held": {"cars": [x, 0, 0, 0]}} for k, (x, _) in products.items()
    }
    # Could it be shared out? A column for each car and product.
    rows = [[1, 1, 0, 0], [0, 0, 1, 1], [0.6, 4, 0, 0], [0, 0, 0.6, 4]]
    shared = linprog([0] * 4, rows, [4, 10, 4, 6], [[1, 0, 1, 0], [0, 1, 0, 1]], [short, long])
    assert (audit(case, result).faults == []) == shared.success == is_valid


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kwh": [1, 2, 3]}, "sessions > kwh: has 3 values, but arrival has 2"),
        ({"kwh": [21, 4]}, "kwh > item 1: 21 is more than its charger gives"),
        ({"departure": [0.5, 6]}, "departure > item 1: 0.5 is not after the arrival"),
        ({"departure": [3, 7.5]}, "item 2: 7.5 makes a stay of more than the horizon's 4 periods"),
        ({"arrival": [0.5, 4]}, "arrival > item 2: 4 is not before the horizon's end"),
        ({"charger_kw": [8, 0]}, "charger_kw > item 2: expected greater than 0"),
        ({"minimum_charge": 0.9}, "0.9 is above the departure_charge .and 1 more."),
        ({"charger": 1}, "did you mean 'charger_kw'"),
    ],
)
def test_bad_sessions_are_named(changes, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.load(two_cars(**changes))


def test_the_best_answer_to_prices_is_that_of_a_linear_programme():
    rng, case = np.random.default_rng(0), with_random_sessions(system(), 0, 40, v2g_share=0.5)
    price, sessions = rng.uniform(5, 50, 24), sessions_of(case)
    own = price[(sessions.first[:, None] + np.arange(width := sessions.length.max())) % 24]
    levels = jax.jit(best_levels)(sessions.reach(width), own / 0.92, own * 0.92)
    cost = (own * np.subtract(*sessions.flows(np.asarray(levels)))).sum()
    grid = {"power_output_minimum": -999, "power_output_maximum": 999, "cost": price}
    market = case | {"demand": 0, "thermal_generators": {}, "renewable_generators": {"grid": grid}}
    assert cost == pytest.approx(SessionModel(market).solve().bound, rel=1e-7)


def peer_cost(case):
    model = SessionModel(case, tangents=60)
    outcome = model.solve(gap=1e-7)
    return outcome.bound, model.true_cost(outcome.result)


@pytest.mark.parametrize(("seed", "periods", "minutes"), [(0, 24, 60), (1, 32, 45), (2, 24, 120)])
def test_exact_groups_cost_what_the_sessions_do_and_others_no_more(
    seed, periods, minutes, monkeypatch
):
    case = with_random_sessions(system(periods, period_minutes=minutes), seed, 12, v2g_share=0.5)
    check_case(case, "case")
    bound, cost = peer_cost(case)
    exact = grouping.grouped(case)
    check_case(exact.case, "groups")
    assert exact.is_exact
    assert Model(exact.case, tangents=60).solve(gap=1e-7).bound == pytest.approx(bound, rel=1e-6)
    monkeypatch.setattr(grouping, "MOST_EXACT_GROUPS", 0)
    monkeypatch.setattr(grouping, "GROUPS", 8)
    few, one = (
        milp_bracket(x, tangents=60)[1]
        for x in (grouping.grouped(case).case, grouping.pooled(case))
    )
    assert one - 0.1 <= few <= cost + 0.1
    assert one < bound - 1


def test_a_group_can_burn_as_much_surplus_as_its_vehicles():
    """The first car feeds the second, and is charged again: 1 MWh more than either alone needs."""
    sessions = {"arrival": [0, 0], "departure": [2, 1], "kwh": [0, 1], "charger_kw": [4, 1]}
    sessions |= {"discharge_kw": [1, 0], "battery_kwh": 10, "vehicles": 1000}
    units = {
        "G": unit(0, 0, 0)
        | {"power_output_minimum": [0, 4], "power_output_maximum": [0, 4], "must_run": 1}
    }
    case = {"time_periods": 2, "demand": 0, "thermal_generators": units}
    case["ev_fleets"] = {"cars": {"sessions": sessions, "efficiency": 0.5}}
    assert milp_bracket(grouping.grouped(case).case) is not None
    assert milp_bracket(grouping.pooled(case)) is not None


def test_fleets_at_a_site_share_its_limit():
    case = with_random_sessions(system(), 3, 10, v2g_share=0.5, load_share=0.1)
    free = peer_cost(case)[1]
    fleets = {name: x | {"site": "depot"} for name, x in case["ev_fleets"].items()}
    case |= {"ev_fleets": fleets, "sites": {"depot": {"limit": 19, "export_limit": 1}}}
    check_case(case, "case")
    outcome = Model(grouping.grouped(expand_fleets(case)).case, tangents=60).solve(gap=1e-7)
    drawn = sum(
        np.subtract(x["charge"], x["discharge"]) for x in outcome.result["ev_fleets"].values()
    )
    assert drawn.max() == pytest.approx(19)
    assert drawn.min() >= -1 - 1e-6
    assert outcome.bound > free + 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "cars > site: there is no site 'depot'"),
        (
            {"sites": {"depot": {"limit": 1}, "yard": {"limit": 1}}},
            "yard: no fleet is at this site",
        ),
        ({"sites": {"depot": {"limit": [1, 2]}}}, "limit: has 2 values"),
        ({"sites": {"depot": {"limit": 1}}, "lines": -1}, "lines: expected an object"),
    ],
)
def test_bad_sites_are_named(keys, message):
    case = two_cars() | keys
    case["ev_fleets"]["cars"]["site"] = "depot"
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.load(case)


def test_other_doors_take_a_fleet_per_session_or_refuse_by_name(tmp_path, capsys, monkeypatch):
    (path := tmp_path / "case.json").write_text(json.dumps(two_cars()))
    assert ucjax.load(path).names.fleets == ("cars #1", "cars #2")
    assert main(["convert", str(path), "--out", str(tmp_path / "model.lp")]) == 0
    (result := tmp_path / "result.json").write_text(json.dumps(stating(VALID)))
    assert main(["check", str(path), str(result)]) == 0
    separate = Model(grouping.grouped(two_cars()).case).solve().result
    result.write_text(json.dumps(separate))
    assert main(["check", str(path), str(result)]) == 0

    assert main(["convert", str(path), "--out", str(tmp_path / "tables")]) == 2
    assert "a table cannot hold sessions of 'cars'" in capsys.readouterr().err
    monkeypatch.setattr(grouping, "MOST_SEPARATE_SESSIONS", 1)
    assert main(["roll", str(path)]) == 2
    assert "different charging sessions, and here each needs a fleet" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_groups_are_split_into_valid_sessions_near_the_milp(seed, monkeypatch):
    monkeypatch.setattr(grouping, "MOST_EXACT_GROUPS", 0)
    monkeypatch.setattr(grouping, "GROUPS", 16)
    case = with_random_sessions(system(), seed, 64, v2g_share=1)
    case["ev_fleets"]["cars"]["discharge_cost"] = 2
    found = solve_document(case, Options(rounds=2), lambda _case, _document, solution: solution)
    result = found.result({})
    assert result["status"] == "feasible", result.get("message")
    bound, cost = peer_cost(case)
    assert result["lower_bound"] <= cost
    assert bound <= result["cost"] <= cost * (1 + 1e-3)
    rows, fleet = tidy_tables(result)["sessions"], result["ev_fleets"]["cars"]
    listed = np.bincount(rows["period"], np.multiply(rows["kw"], rows["vehicles"]) / 1000)[1:]
    assert listed == pytest.approx(np.subtract(fleet["charge"], fleet["discharge"]), abs=1e-5)
    assert len(set(rows["session"])) == 64


@pytest.mark.slow
@pytest.mark.parametrize("needed", [1.0, 3.0])
def test_a_split_keeps_a_site_s_limit_and_the_reserve_that_was_held(needed, monkeypatch):
    monkeypatch.setattr(grouping, "MOST_EXACT_GROUPS", 0)
    monkeypatch.setattr(grouping, "GROUPS", 12)
    monkeypatch.setattr(splitting, "load_margins", lambda *_: np.full((2, 24), np.inf))
    case = with_random_sessions(system(), 2, 100, load_share=0.1)
    case["ev_fleets"]["cars"]["site"], case["sites"] = "depot", {"depot": {"limit": 17}}
    case["reserve_products"] = {"up": {"requirement": needed, "providers": ["cars"]}}
    groups = grouping.grouped(case := expand_fleets(case))
    model = Model(groups.case)
    result = model.schedule(np.array(model.relaxed().getSolution().col_value))
    own = {
        x: series_of([*result["ev_fleets"].values()], x, 24)
        for x in ("charge", "discharge", "energy")
    }
    prices = SimpleNamespace(marginal=model.nodal_prices())
    solution = SimpleNamespace(**own, network=prices, link_flow=[result["links"]["depot"]["flow"]])
    load = splitting.by_fleet(groups, solution.charge - solution.discharge)
    request = splitting.Request(groups.case, solution, load, np.full((1, 1, 24), needed))

    def keeps_both(levels):
        totals = splitting.totals_of(case, groups.sessions, levels)
        return totals.net.max() <= 17, totals.rooms.min() >= needed

    levels = splitting.following_groups(groups, solution)
    assert keeps_both(levels) == (False, False)
    assert keeps_both(splitting.nearest_levels(case, groups, request, levels, SplitSettings())) == (
        True,
        True,
    )
