"""Fleets from descriptions and from logs, and the comparison of ways to charge."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from helpers import unit
from milp import Model

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.data import BUILT_IN
from ucjax.formats.case_schema import check_case
from ucjax.formats.logs.session_log import SessionLog
from ucjax.formats.vehicles.average_day import visits_of
from ucjax.model.options import FLEET_DEFAULTS
from ucjax.results.pooling import overstatement
from ucjax.results.reasons.proven import proven_reasons
from ucjax.studies.charging.fleets import with_sessions, with_vehicles
from ucjax.studies.charging.strategies import variants

COMMUTERS = {
    "vehicles": 1000,
    "battery_kwh": 60,
    "charger_kw": 10,
    "plugged_in": "18:00-07:30",
    "daily_driving_kwh": 10.5,
    "efficiency": 0.7,
}


def system(periods=24, **keys):
    units = {"base": unit(0, 100, 10), "peak": unit(0, 900, 50)}
    demand = 90 + 25 * np.sin(np.arange(periods) * np.pi / 12 - 2.5)
    return {"time_periods": periods, "demand": demand.tolist(), "thermal_generators": units, **keys}


def test_a_description_becomes_a_fleet():
    fleet = with_vehicles(system(), "cars", COMMUTERS)["ev_fleets"]["cars"]
    assert fleet["charge_maximum"] == pytest.approx([10] * 7 + [5] + [0] * 10 + [10] * 6)
    assert fleet["driving_energy"] == pytest.approx([0] * 7 + [0.5] + [1] * 10 + [0] * 6)
    assert fleet["energy_minimum"][7] == pytest.approx(0.8 * 60 - 0.5)
    assert fleet["energy_minimum"][20] == pytest.approx(0.2 * 60)
    assert fleet["charge_on_arrival"] == pytest.approx([0] * 18 + [10, 5] + [0] * 4, abs=1e-6)
    assert (fleet["discharge_maximum"], fleet["vehicles"]) == (0, 1000)
    assert fleet["energy_t0"] == fleet["energy_final_minimum"]


def test_the_v2g_share_scales_power_and_energy_alike():
    whole = with_vehicles(system(), "cars", COMMUTERS | {"v2g_share": 1})["ev_fleets"]["cars"]
    parts = with_vehicles(system(), "cars", COMMUTERS | {"v2g_share": 0.25})["ev_fleets"]
    for key in ("discharge_maximum", "energy_maximum", "energy_minimum", "driving_energy"):
        np.testing.assert_allclose(parts["cars (V2G)"][key], np.multiply(0.25, whole[key]))
    assert (parts["cars"]["vehicles"], parts["cars"]["discharge_maximum"]) == (750, 0)


@pytest.mark.parametrize("seed", range(12))
def test_any_clock_and_period_give_a_fleet_that_can_keep_its_limits(seed):
    rng = np.random.default_rng(seed)
    minutes, times = int(rng.choice([5, 45, 120])), np.sort(rng.choice(24, 4, replace=False))
    case = system(
        int(rng.integers(3, 60)), period_minutes=minutes, start_time=f"2030-01-01T{seed:02}:20"
    )
    spells = "{3}:10-{0}:40, {1}-{2}".format(*times)
    described = with_vehicles(case, "cars", COMMUTERS | {"plugged_in": spells, "v2g_share": 0.5})
    both = with_sessions(
        described, "log", random_log(rng, 30), {"v2g_share": 0.5, "battery_kwh": 50}
    )
    check_case(both, "both")
    assert Model(both).solve().result is not None
    assert proven_reasons(both) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"daily_driving_kwh": 200}, "the charger stores 94.5 kWh a day at most"),
        ({"daily_driving_kwh": 50}, "need a battery of 62 kWh"),
        ({"plugged_in": "evenings"}, "plugged_in: expected times of day"),
        ({"plugged_in": "18-7, 6-9"}, "time for driving between them"),
        ({"v2g_share": 30}, "v2g_share: expected less than or equal to 1"),
        ({"charger": 7}, "did you mean 'charger_kw'"),
    ],
)
def test_bad_descriptions_are_named(change, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.add_fleet(ucjax.load("kazarlis10"), "cars", **COMMUTERS | change)


def random_log(rng, count):
    arrival = np.datetime64("2030-01-01T00:00:00") + 3600 * rng.integers(0, 24, count)
    hours = rng.integers(2, 16, count)
    return SessionLog(arrival, arrival + 3600 * hours, rng.uniform(1, 5, count) * hours, None, {})


@pytest.mark.parametrize("has_v2g", [False, True])
def test_the_overstatement_is_that_of_a_milp_with_a_fleet_per_session(has_v2g):
    rng, group = np.random.default_rng(1), FLEET_DEFAULTS | {"charger_kw": 7, "battery_kwh": 80}
    log, price = (
        random_log(rng, 12),
        30 + 20 * np.sin(np.arange(24) * np.pi / 12) + rng.uniform(0, 9, 24),
    )

    def cost(fleets, days):
        grid = {
            "power_output_minimum": -999,
            "power_output_maximum": 999,
            "cost": np.tile(price, days),
        }
        case = {"time_periods": 24 * days, "demand": 0, "thermal_generators": {}}
        return (
            Model(case | {"renewable_generators": {"grid": grid}, "ev_fleets": fleets})
            .solve()
            .bound
        )

    own, at_once, hour = {}, 0, np.arange(48)
    for i, (arrival, departure, kwh) in enumerate(zip(*log[:3], strict=True)):
        first, end = (
            (x - np.datetime64("2030-01-01")) // np.timedelta64(1, "h")
            for x in (arrival, departure)
        )
        power, depth = 7 * ((first <= hour) & (hour < end)), max(0.6 * 80 - 0.92 * kwh, 0)
        own[i] = {"charge_maximum": power, "discharge_maximum": power * has_v2g, "energy_t0": depth}
        own[i] |= dict.fromkeys(("energy_maximum", "energy_final_minimum"), depth + 0.92 * kwh)
        own[i] |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.92)
        at_once += np.tile(price, 2) @ np.diff(power.cumsum().clip(0, kwh), prepend=0)

    def pool(days):
        description = group | {"vehicles": 1000 * 12, "v2g_share": 1 * has_v2g}
        return cost(with_sessions(system(24 * days), "pool", log, description)["ev_fleets"], days)

    expected = (at_once - pool(4) + pool(3)) / (at_once - cost(own, 2)) - 1
    sessions = visits_of(log, group)
    assert expected > 0.01
    found = overstatement(sessions if has_v2g else sessions.one_way(), group, price)
    assert found == pytest.approx(expected, abs=1e-4)


def test_charging_on_arrival_replaces_the_driving_at_once():
    document = BUILT_IN["kazarlis10_fleets"].make()
    store = {"charge_maximum": 5, "discharge_maximum": 5, "energy_maximum": 9, "energy_t0": 1}
    document["ev_fleets"] = {"homes": document["ev_fleets"]["homes"], "store": store}
    cases, power = variants(document)
    assert power == pytest.approx([0] * 17 + [140, 160 / 0.92 - 140] + [0] * 5)
    assert all(case["ev_fleets"]["store"] == store for case in cases.values())


@pytest.mark.slow
def test_one_command_compares_the_strategies(tmp_path, capsys):
    start, rng = datetime(2030, 3, 14, 17), np.random.default_rng(0)
    rows = ["car;came;left;taken"]
    for day, car in np.ndindex(10, 3):
        came = start + timedelta(days=day, minutes=int(rng.integers(180)))
        rows.append(f"{car};{came:%d.%m.%Y %H:%M};{came + timedelta(hours=12):%d.%m.%Y %H:%M};8,5")
    paths = {
        name: str(tmp_path / name) for name in ("log.csv", "case.json", "study.json", "tables")
    }
    (tmp_path / "log.csv").write_text("\n".join([*rows, "1;25.03.2030 17:00;NA;4,5"]))
    (tmp_path / "case.json").write_text(json.dumps(system()))
    flags = "--arrival-column came --departure-column left --kwh-column taken --vehicle-column car"
    flags += " --vehicles 2000 --charger-kw 7 --battery-kwh 60 --v2g-share 0.5"
    given = [paths["case.json"], "--sessions", paths["log.csv"], *flags.split(), "--pooled"]
    assert main(["ev", *given, "--out", paths["study.json"], "--tables", paths["tables"]]) == 0
    shown, study = capsys.readouterr().out, ucjax.load_result(paths["study.json"])
    assert re.search(r"left out of the log: 1: 1 x .*departure \(line 32\)", shown)
    assert "Pooling overstates" in shown

    assert main(["fleet", *given, "--out", str(tmp_path / "new.json")]) == 0
    cases, at_once = variants(json.loads((tmp_path / "new.json").read_text()))
    assert at_once.sum() == pytest.approx(2000 * 8.5 / 1000, rel=0.01)
    best = {name: Model(case).solve().bound for name, case in cases.items()}
    for name, entry in study["strategies"].items():
        assert audit(cases[name], entry["result"]).faults == []
        assert entry["search_cost"] == pytest.approx(best[name], rel=1e-3)
        assert entry["status"] == "optimal"
        assert entry["cost"] == pytest.approx(best[name], rel=1e-4)
    assert study["strategies"]["on_arrival"]["peak"] == pytest.approx(
        max(cases["on_arrival"]["demand"])
    )
    for row in study["differences"]:
        assert (
            row["saving_least"] - 1e-4
            <= best[row["from"]] - best[row["to"]]
            <= row["saving_most"] + 1e-4
        )
        assert row["beyond_gaps"]
        assert row["saving_per_vehicle"] == pytest.approx(row["saving"] / 2000)
    assert (tmp_path / "tables" / "differences.csv").read_text().count("\n") == 5
    again = ucjax.compare_charging(ucjax.load(tmp_path / "new.json"))
    assert again["strategies"]["v2g"]["cost"] == pytest.approx(study["strategies"]["v2g"]["cost"])


def test_a_case_without_vehicles_is_refused(capsys):
    assert main(["ev", "kazarlis10"]) == 2
    assert "has no vehicles to study" in capsys.readouterr().err
