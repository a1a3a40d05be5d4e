"""Sessions from the days of a log and from descriptions, and the parts of a saving."""

import numpy as np
import pytest
from helpers import milp_bracket, unit
from milp import Model
from test_ev import COMMUTERS
from test_sessions import peer_cost, system

import ucjax
from ucjax.audit.scenario import scenario_case
from ucjax.formats.build_case import build_case
from ucjax.formats.case_schema import check_case
from ucjax.formats.logs.session_log import SessionLog
from ucjax.formats.vehicles.grouping import grouped
from ucjax.formats.vehicles.sessions import column
from ucjax.studies.charging.days import with_days
from ucjax.studies.charging.fleets import with_sessions, with_vehicles
from ucjax.studies.charging.strategies import variants
from ucjax.studies.charging.worth import cost_parts, saving_parts

MONDAY = np.datetime64("2030-01-07T00:00:00")
HOUR = np.timedelta64(3600, "s")


def fortnight():
    """Two cars take 10 kWh from 18:00 on weekdays. At weekends the first takes 4 from 10:00."""
    rows = [(24 * day + 18, 13, 10, car) for day in range(14) for car in (0, 1) if day % 7 < 5]
    rows += [(24 * day + 10, 3, 4, 0) for day in range(14) if day % 7 >= 5]
    arrival, hours, kwh, car = np.transpose(sorted(rows))
    return SessionLog(
        MONDAY + arrival * HOUR, MONDAY + (arrival + hours) * HOUR, 1.0 * kwh, car, {}
    )


def added(case, log, day="average", **description):
    description = {"charger_kw": 5} | description
    case = with_sessions(case, "cars", log, description, day=day, is_pooled=False)
    check_case(case, "case")
    return case


def mwh(case):
    return sum(column(x, "kwh") @ column(x, "vehicles") for x in case["ev_fleets"].values()) / 1000


@pytest.mark.parametrize(
    ("day", "kwh", "first_hour"),
    [
        ("weekdays", 10, 18),
        ("Tuesday", 10, 18),
        ("2030-01-09", 10, 18),
        ("2030-01-12", 2, 10),
        ("weekends", 16 / 6, 10),
    ],
)
def test_a_study_takes_the_days_that_it_names(day, kwh, first_hour):
    """The second car is not in the log on its last weekend."""
    case = added(system(), fortnight(), day, vehicles=1e6)
    assert mwh(case) == pytest.approx(1000 * kwh)
    assert np.flatnonzero(variants(case)[1])[0] == first_hour
    pool = with_sessions(system(), "cars", fortnight(), {"charger_kw": 5, "vehicles": 1e6}, day=day)
    assert variants(pool)[1] == pytest.approx(variants(case)[1], abs=1e-4)


@pytest.mark.parametrize(
    ("day", "message"),
    [("2030-02-01", "arrivals are from 2030-01-07 to 2030-01-20"), ("someday", "must be average")],
)
def test_a_day_that_the_log_lacks_is_refused(day, message):
    with pytest.raises(ucjax.InputError, match=message):
        added(system(), fortnight(), day)


@pytest.mark.parametrize("seed", range(12))
def test_any_clock_keeps_the_energy_and_the_charging_on_arrival(seed):
    """With stays of up to four days. The pool is made apart from the sessions, by the minute."""
    rng = np.random.default_rng(seed)
    minutes = int(rng.choice([20, 45, 120]))
    periods = int(rng.integers(3, 60)) if seed % 2 else 1440 * (1 + seed % 4 // 2) // minutes
    case = system(periods, period_minutes=minutes, start_time=f"2030-01-01T{seed:02}:20")
    arrival, hours = MONDAY + 60 * rng.integers(0, 5000, 30), rng.integers(1, 100, 30)
    log = SessionLog(arrival, arrival + hours * HOUR, rng.uniform(0.1, 1, 30) * hours, None, {})
    description = {"charger_kw": 5, "v2g_share": 0.5, "battery_kwh": 200, "vehicles": 1000}
    own, pool = added(case, log, **description), with_sessions(case, "cars", log, description)
    if seed % 2 == 0:
        assert variants(own)[1] == pytest.approx(variants(pool)[1], abs=1e-6)
    drawn = sum(
        np.sum(x["driving_energy"]) + x["energy_final_minimum"] - x["energy_t0"]
        for x in pool["ev_fleets"].values()
    )
    assert 0.92 * mwh(own) == pytest.approx(drawn)


def test_a_description_with_a_spread_keeps_its_means():
    spread = {"arrival_spread_hours": 1.5, "driving_spread_kwh": 4}
    case = with_vehicles(system(), "cars", COMMUTERS | spread)
    check_case(case, "case")
    arrival, kwh = (column(case["ev_fleets"]["cars"], key) for key in ("arrival", "kwh"))
    assert (arrival.mean(), arrival.std()) == pytest.approx((18, 1.5))
    assert (0.7 * kwh.mean(), 0.7 * kwh.std()) == pytest.approx((10.5, 4), rel=0.02)
    assert abs(np.corrcoef(arrival, kwh)[0, 1]) < 0.2
    assert "notes" not in case
    far = with_vehicles(
        system(), "cars", COMMUTERS | {"daily_driving_kwh": 30, "driving_spread_kwh": 20}
    )
    assert f"leaves {1 - 0.7 * mwh(far) / 30:.1%} of the fleet's driving" in far["notes"][0]


def test_charging_on_arrival_says_what_connection_it_would_need():
    case = added(system(), fortnight(), "weekdays", vehicles=2000, site_limit=4)
    cases, _ = variants(case)
    assert (
        "needs up to 10 MW at the site 'cars site', 6 MW over" in cases["on_arrival"]["notes"][-1]
    )
    assert milp_bracket(cases["on_arrival"]) is not None
    assert cases["smart"]["links"]["cars site"]["maximum"] == 4


def test_each_day_is_a_scenario_with_its_own_sessions():
    description = {"charger_kw": 5, "v2g_share": 0.5, "battery_kwh": 50, "vehicles": 2000}
    case, days = with_days(system(), "cars", fortnight(), description, "average", None)
    check_case(case, "case")
    assert (len(days), len(case["ev_fleets"])) == (14, 4)
    for row in (0, 5, 13):
        fields = days.fields_in(row)
        bound, cost = milp_bracket(scenario := scenario_case(case, fields), tangents=60)
        least, most = peer_cost(added(system(), fortnight(), days.names[row], **description))
        assert max(bound, least) <= min(cost, most) + 1e-6
        applied, stated = ucjax.Scenarios(**fields).apply(build_case(case)), build_case(scenario)
        for key in ("energy_minimum", "energy_maximum", "driving_energy", "discharge_maximum"):
            assert getattr(applied.fleets, key) == pytest.approx(getattr(stated.fleets, key))
    drawn = with_days(system(), "cars", fortnight(), description, "weekends", (3, 0))[1].names
    assert len({*drawn} & {f"2030-01-{day}" for day in (12, 13, 19, 20)}) == 3


def test_a_saving_is_parted_into_energy_congestion_and_reserve():
    """1 MWh moves from 30 to 10, and no longer needs the town's unit at 70. A MW of reserve that
    the vehicles hold spares a shortfall at 5."""
    sessions = {"arrival": [0], "departure": [3], "kwh": [1], "charger_kw": 2, "vehicles": 1000}
    units = {"far": unit(0, 99, [30, 10, 40], bus="far"), "town": unit(0, 99, 70, bus="town")}
    case = {
        "time_periods": 3,
        "buses": {"far": {}, "town": {"demand": [5, 0, 0]}},
        "lines": {"L": {"from_bus": "far", "to_bus": "town", "reactance": 1, "limit": 5}},
        "thermal_generators": units,
        "ev_fleets": {"cars": {"sessions": sessions, "bus": "town", "efficiency": 1}},
        "reserve_products": {
            "up": {"requirement": [0, 1, 0], "providers": ["cars"], "shortfall_price": 5}
        },
    }

    def solved(document):
        has_sessions = "sessions" in document["ev_fleets"]["cars"]
        outcome = Model(grouped(document).case if has_sessions else document).solve()
        held = outcome.result["reserve_products"]["up"].get("held", {}).values()
        products = {"up": {"held": {"cars": 1} if np.any([*held]) else {}}}
        return {"status": "optimal", "cost": outcome.bound, "reserve_products": products}, None

    cases = variants(case)[0]
    before, after = (
        cost_parts(cases[x], solved(cases[x])[0], ["cars"], 0, solved)
        for x in ("on_arrival", "smart")
    )
    assert saving_parts(before, after)["saving_in"] == pytest.approx(
        {"energy": 20, "congestion": 40, "reserve": 5}
    )
