"""Rolling windows. All share one shape of window: five units, a fleet and eight periods."""

import json

import jax
import numpy as np
import pytest
from helpers import milp_bracket, unit
from random_cases import operator_case

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.formats.build_case import build_case

PERIODS = 27


def long_case(seed):
    document = operator_case(seed, 5, PERIODS, fleets=1)
    # Every feature must be in use, or a `Case` would lose it on its way and have another shape.
    last = document["thermal_generators"]["G5"]
    last["power_output_minimum"][5] *= 1.01
    last["power_output_maximum"][5] *= 0.99
    last["fixed_on"][0] = last["unit_on_t0"]
    hours = document["period_minutes"] / 60
    return document, {"window": 8 * hours, "step": 3 * hours, "rounds": 12}


def rolled(document, options, **more):
    return dict(ucjax.solve_rolling(build_case(document), **options, **more))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 7, 9])
def test_the_stitched_schedule_is_valid_as_one_case(seed):
    document, options = long_case(seed)
    result = rolled(document, options)
    verdict = audit(document, result)
    assert (verdict.faults, verdict.cost) == ([], pytest.approx(result["cost"]))
    assert [x["first_period"] for x in result["windows"]] == [1, 4, 7, 10, 13, 16, 19, 20]
    assert "lower_bound" not in result


@pytest.mark.slow
def test_short_windows_lose_little():
    document, options = long_case(1)
    bound, best = milp_bracket(document)
    assert bound * (1 - 1e-6) <= rolled(document, options)["cost"] <= 1.02 * best


@pytest.mark.slow
def test_only_the_first_window_compiles():
    done, compiled = [], []

    def listen(event, *_, **__):
        if "backend_compile" in event:
            compiled.append(len(done))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        rolled(*long_case(3), progress=done.append)
        jax.jit(lambda x: x + 2)(1.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert done == list(range(1, 9))
    assert set(compiled) - {0} == {8}


@pytest.mark.slow
def test_a_fleet_is_not_drained_for_want_of_foresight():
    """Its energy is free to a window, and a trip beyond the window needs all of it."""
    document, options = long_case(1)
    fleet = {"charge_maximum": [0] * 24 + [50] * 3, "discharge_maximum": 50, "energy_maximum": 100}
    document["ev_fleets"] = {
        "cars": fleet | {"energy_t0": 90, "driving_energy": list(80 * np.eye(PERIODS)[22])}
    }
    assert rolled(document, options)["ev_fleets"]["cars"]["energy"][21] >= 80 - 1e-4
    document["ev_fleets"] = {"store": fleet | {"energy_t0": 90, "energy_final_minimum": 0}}
    energy = rolled(document, options)["ev_fleets"]["store"]["energy"]
    assert (energy[9] > 40, energy[-1]) == (True, pytest.approx(0, abs=1e-4))


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, capsys):
    (document, options), out = long_case(0), tmp_path / "result.json"
    folder, done = tmp_path / "result.json.windows", []

    def stop_at_three(count):
        if count == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rolled(document, options, folder=folder, progress=stop_at_three)
    first = (folder / "window-000001.json").stat().st_mtime_ns
    with pytest.raises(ucjax.InputError, match="holds a roll that differs in its seed"):
        rolled(document, options, folder=folder, seed=1)
    assert rolled(document, options, folder=folder, progress=done.append) == rolled(
        document, options
    )
    assert (folder / "window-000001.json").stat().st_mtime_ns == first

    damaged = folder / "window-000002.json"
    damaged.write_text(damaged.read_text().replace("1.0", "0.0", 1))
    with pytest.raises(ucjax.InputError, match=r"window-000002\.json: is damaged"):
        rolled(document, options, folder=folder)

    (tmp_path / "case.json").write_text(json.dumps(document))
    flags = [f"--{key}={value}" for key, value in options.items()]
    assert (
        main(
            [
                "roll",
                str(tmp_path / "case.json"),
                "--out",
                str(out := tmp_path / "cli.json"),
                *flags,
            ]
        )
        == 0
    )
    shown = capsys.readouterr()
    assert "stitched from 8 windows" in shown.out
    assert "8/8" in shown.err
    assert main(["check", str(tmp_path / "case.json"), str(out)]) == 0
    assert not (tmp_path / "cli.json.windows").exists()


def test_a_window_without_a_schedule_proves_nothing_of_the_case():
    """A unit that is cheap to stop is needed beyond the window, within its minimum down time."""
    document, options = long_case(1)
    fixed = [None] * 20 + [1] * 7
    dear = {"quadratic": [0] * PERIODS, "linear": [900] * PERIODS, "constant": [9000] * PERIODS}
    document["thermal_generators"]["G3"].update(
        quadratic_production=dear,
        fixed_on=fixed,
        time_down_minimum=99,
        must_run=0,
        unit_on_t0=1,
        time_up_t0=99,
        time_down_t0=0,
        power_output_t0=20,
        power_output_minimum=[20] * PERIODS,
        power_output_maximum=[40] * PERIODS,
    )
    result = rolled(document, options)
    assert result["status"] == "no_schedule"
    assert "periods 16 to 23" in result["message"]
    assert [(x["period"], x["assets"], x["proven"]) for x in result["reasons"]] == [
        (21, ["G3"], False)
    ]


@pytest.mark.parametrize(("window", "step"), [(24, 24), (24, 0.2), (0, 0), (4000, 24)])
def test_bad_windows_are_refused(tmp_path, capsys, window, step):
    units = {"a": unit()}
    path = tmp_path / "year.json"
    path.write_text(json.dumps({"time_periods": 8760, "demand": 5, "thermal_generators": units}))
    assert main(["roll", str(path), f"--window={window}", f"--step={step}"]) == 2
    assert "the window" in capsys.readouterr().err
    assert main(["solve", str(path)]) == 2
    assert "use `ucjax roll`" in capsys.readouterr().err
