"""`ucjax stochastic` around its solver: inputs, the audit and the folder. Nothing compiles."""

import csv
import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from plan_answers import (
    CASE,
    SEEN,
    UNITS,
    UNPRICED,
    stand_in,
    tail_mean,
    with_scenarios,
    write_inputs,
)
from test_unitcommitment_jl import instance

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.arguments import parser
from ucjax.cli.main import main
from ucjax.cli.stochastic_input import read_inputs
from ucjax.formats.csv_file import csv_text
from ucjax.model.status import Status

COSTS = [600 + 1250, 600 + 1600, 650 + 2910, 600 + 7210]  # with coal on in period 2, by hand
PROBABILITIES = np.array([row[-1] for row in SEEN])
COMMAND = ["stochastic", "case.json", "seen.csv", "--out", "out"]


@pytest.fixture(autouse=True)
def in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)


def written(name="plan.json"):
    return json.loads(Path("out", name).read_text())


def rows_of(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


def files():
    return {str(path): path.read_bytes() for path in Path("out").glob("*.*")}


def inputs_of(*arguments):
    return read_inputs(parser(None).parse_args(["stochastic", *arguments, "--out", "out"]))


def test_the_folder_is_a_batch_with_a_plan(monkeypatch, capsys):
    stand_in(monkeypatch)
    assert main([*COMMAND, "--schedules"]) == 0
    plan, rows, expected = written(), rows_of("summary.csv"), PROBABILITIES @ COSTS
    assert (plan["status"], plan["cost"], plan["gap"]) == ("optimal", pytest.approx(expected), 0)
    assert plan["thermal_generators"] == {
        "base": {"on": [1, 1]},
        "coal": {"on": [0, 1]},
        "jet": {"on": [0, 0], "quick_start": 1},
    }
    assert [row["scenario"] for row in rows] == ["calm", "'=warm", "plan", "coal fails"]
    assert [float(row["probability"]) for row in rows] == pytest.approx(PROBABILITIES)
    for row, given, cost in zip(rows, SEEN, COSTS, strict=True):
        units = UNITS | {"coal": UNITS["coal"] | {"outage_from": given[3]}}
        result = written(row["file"])
        verdict = audit(CASE | {"demand": given[1:3], "thermal_generators": units}, result)
        assert (verdict.faults, verdict.cost, float(row["cost"])) == ([], cost, cost)
    assert result["prices"] == {"marginal": [10, 1000]}
    assert main(["report", f"out/{row['file']}", "--out", "one.html", "--tables", "one"]) == 0
    figures = ucjax.load_result("out")["statistics"]
    assert figures["cost_mean"] == pytest.approx(expected)
    assert (figures["shortfall_chance"], figures["unserved_energy_mean"]) == pytest.approx(
        (0.05, 0.05 * 5)
    )
    shown = capsys.readouterr()
    assert f"{expected:,.2f}" in shown.out
    assert "--hold-out" in shown.out
    assert shown.err == ""


def test_chunks_change_no_file(monkeypatch):
    stand_in(monkeypatch)
    assert main([*COMMAND, "--schedules"]) == 0
    whole = files()
    monkeypatch.setattr("ucjax.cli.stochastic_record.CHUNK_CELLS", 18)
    assert main([*COMMAND, "--schedules"]) == 0
    assert files() == whole


def test_cvar_is_in_the_objective_and_not_in_the_cost(monkeypatch, capsys):
    stand_in(monkeypatch)
    assert main([*COMMAND, "--cvar-weight", "0.25", "--cvar-level", "0.9"]) == 0
    plan, cvar = written(), tail_mean(np.array(COSTS), PROBABILITIES, 0.9)
    assert (plan["cost"], plan["cvar"]) == pytest.approx((PROBABILITIES @ COSTS, cvar))
    assert plan["objective"] == pytest.approx(0.75 * plan["cost"] + 0.25 * cvar)
    assert "the dearest 10%" in capsys.readouterr().out


def _changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


FAULTS = {
    "in '=warm': system": lambda x: with_scenarios(
        x, power=_changed(x.scenarios.power, (1, 0, 0), 59)
    ),
    "in 'calm': coal: departs from the plan in period 1": lambda x: dataclasses.replace(
        x, on=_changed(x.on, (1, 0), True)
    ),
    "in 'plan': result": lambda x: with_scenarios(x, cost=_changed(x.scenarios.cost, 2, 1)),
    "it states a cost of 1.0": lambda x: dataclasses.replace(x, cost=1),
    "it states a cvar of 1.0": lambda x: dataclasses.replace(x, cvar=1),
    "the lower bound 9000.0 is above": lambda x: dataclasses.replace(x, lower_bound=9000),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_answer_is_not_reported(monkeypatch, capsys, fault):
    stand_in(monkeypatch, FAULTS[fault])
    monkeypatch.setattr("ucjax.cli.stochastic_record.CHUNK_CELLS", 1)
    assert main([*COMMAND, "--schedules", "--cvar-weight", "0.1", "--quiet"]) == 3
    assert f"a fault in ucjax: {fault}" in capsys.readouterr().out
    assert (written()["status"], list(files())) == ("no_schedule", [str(Path("out/plan.json"))])


def test_the_plan_must_keep_the_rules_where_every_scenario_hides_them(tmp_path, monkeypatch):
    units = UNITS | {"coal": UNITS["coal"] | {"time_down_minimum": 2}}
    write_inputs(tmp_path, CASE | {"thermal_generators": units}, [["lost", 60, 90, 1, 1]])
    stand_in(monkeypatch, lambda x: dataclasses.replace(x, on=_changed(x.on, 1, [False, True])))
    assert main(COMMAND) == 3
    assert "coal: switches after 1 h" in written()["message"]


def test_a_price_is_suggested_and_never_set(tmp_path, monkeypatch, capsys):
    write_inputs(tmp_path, UNPRICED)
    asked = stand_in(monkeypatch)
    assert main([*COMMAND, "--report", "out/page.html"]) == 3
    plan, shown = written(), capsys.readouterr()
    assert (plan["status"], list(plan["at_fault"]), asked) == ("infeasible", ["coal fails"], [])
    assert "no price for unserved load, so" in shown.err
    assert "'coal fails' (period 2)" in shown.out
    assert "--unserved-price 6000" in plan["message"]
    assert "--unserved-price 6000" in Path("out/page.html").read_text()
    assert main(["batch", *COMMAND[1:3], "--commitment", "out/plan.json", "--out", "risk"]) == 2

    capsys.readouterr()
    assert main([*COMMAND, "--unserved-price", "1000"]) == 0
    assert (written()["notes"], capsys.readouterr().err) == ([], "")


def test_a_plan_without_prices_keeps_the_note(tmp_path, monkeypatch):
    write_inputs(tmp_path, UNPRICED, [[*row[:4], 0.5] for row in SEEN[:2]])
    stand_in(monkeypatch)
    assert main(COMMAND) == 0
    (note,) = written()["notes"]
    assert note.endswith("such as --unserved-price 6000")


def test_a_search_that_fails_names_the_scenario(monkeypatch):
    def failed(plan):
        own = plan.scenarios
        plan = with_scenarios(
            plan,
            cost=_changed(own.cost, 1, np.inf),
            power=_changed(own.power, (1, 0, 1), 100),
            violation=_changed(own.violation, (1, 1), 10),
        )
        return dataclasses.replace(plan, status=Status.NO_SCHEDULE, cost=np.inf)

    stand_in(monkeypatch, failed)
    assert main(COMMAND) == 3
    plan = written()
    assert (plan["status"], list(plan["at_fault"])) == ("no_schedule", ["=warm"])
    assert "nothing is proven" in plan["message"]
    assert "'=warm' (period 2)" in plan["message"]
    assert "--surplus-price 600" in plan["message"]


def test_a_plan_is_replaced_only_by_the_same_command(monkeypatch, capsys):
    stand_in(monkeypatch)
    assert main([*COMMAND, "--time-limit", "1"]) == 0
    before = files()
    refusals = {
        "differs in its seed;": [*COMMAND, "--seed", "1"],
        "differs in its cvar_weight;": [*COMMAND, "--cvar-weight", "1"],
        "differs in its case;": [*COMMAND, "--unserved-price", "5"],
        "differs in its scenarios;": [*COMMAND[:2], "unseen.csv", *COMMAND[3:]],
        "summary.csv: would be overwritten": ["batch", *COMMAND[1:]],
        "is a file of the plan": [*COMMAND, "--report", "out/units.csv"],
    }
    for message, command in refusals.items():
        assert main(command) == 2
        assert message in capsys.readouterr().err
    assert files() == before
    assert main(COMMAND) == 0
    assert files() == before


@pytest.mark.parametrize("name", ["plan.json", "units.csv", "calm.json"])
def test_no_other_file_is_overwritten(monkeypatch, capsys, name):
    stand_in(monkeypatch)
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert main([*COMMAND, "--schedules"]) == 2
    assert f"{name}: would be overwritten" in capsys.readouterr().err
    assert Path("out", name).read_text() == "mine"


def test_only_process_0_writes(monkeypatch, capsys):
    asked = stand_in(monkeypatch)
    flags = ["--coordinator", "127.0.0.1:9", "--processes", "2", "--process-id", "1"]
    assert main([*COMMAND, *flags]) == 0
    assert (len(asked), Path("out").exists(), capsys.readouterr().out) == (1, False, "")


def test_ctrl_c_in_the_search_leaves_out_the_comparison(monkeypatch, capsys):
    stand_in(monkeypatch, stopped_by="interrupt")
    assert main([*COMMAND, "--test-scenarios", "unseen.csv"]) == 0
    assert "stopped by Ctrl-C" in capsys.readouterr().out
    assert "comparison" not in written()


def test_ctrl_c_in_the_comparison_keeps_the_plan_and_its_page(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    stand_in(monkeypatch)
    monkeypatch.setattr("ucjax.studies.stochastic.worth.compare", interrupted)
    assert main([*COMMAND, "--hold-out", "2", "--report", "page.html", "--quiet"]) == 130
    assert written()["status"] == "optimal"
    assert "<h2>Commitment</h2>" in Path("page.html").read_text()


@pytest.mark.parametrize("name", ["kazarlis10_fleets", "new_england39"])
def test_the_sampler_is_that_of_a_batch_and_draws_more_to_hold_out(name):
    errors = {"outage_rate": 0.2, "fuel_error": 0.1, "fleet_error": 0.1}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in errors.items()]
    inputs = inputs_of(name, "--sample", "5", "--hold-out", "3", "--seed", "4", *flags)
    drawn = ucjax.sample_scenarios(ucjax.load(name), 8, seed=4, **errors)
    given = {key: x for key, x in vars(drawn).items() if x is not None}
    assert inputs.planned.fields.keys() == given.keys()
    for key, values in given.items():
        assert inputs.planned.fields[key] == pytest.approx(values[:5])
        assert inputs.unseen.fields[key] == pytest.approx(values[5:])


def test_scenarios_are_held_out_before_the_rest_are_reduced():
    shares = np.arange(1, 11) / 55
    rows = [[f"s{i}", 60, 70 + i, share] for i, share in enumerate(shares.tolist())]
    Path("many.csv").write_text(csv_text([["name", "h1", "h2", "probability"], *rows]))
    _, seen, planned, unseen, notes = inputs_of(
        "case.json", "many.csv", "--hold-out", "4", "--reduce", "2"
    )
    assert sorted([*seen.names, *unseen.names]) == [row[0] for row in rows]
    assert (len(planned), len(unseen)) == (2, 4)
    assert set(planned.names) < set(seen.names)
    for part in (seen, planned, unseen):
        numbers = [int(name[1:]) for name in part.names]
        assert part.fields["demand"][:, 1].tolist() == [70 + i for i in numbers]
        assert part.probabilities.sum() == pytest.approx(1)
        if part is not planned:
            assert part.weights == pytest.approx(shares[numbers] / shares[numbers].sum())
    assert notes == ["The plan is for 2 scenarios that stand for 6."]


def test_scenarios_from_a_history(monkeypatch):
    for name, error in (("forecasts.csv", 0), ("outcomes.csv", 1)):
        rows = [
            [f"2030-01-0{day} {hour:02}:00", 80 + day * error]
            for day in range(1, 6)
            for hour in range(24)
        ]
        Path(name).write_text(csv_text([["time", "demand"], *rows]))
    asked = stand_in(monkeypatch)
    history = ["--history", "forecasts.csv", "outcomes.csv"]
    assert main(["stochastic", "case.json", *history, "--out", "out"]) == 0
    ((fields, _),) = asked
    assert sorted((fields["demand"] - CASE["demand"]).tolist()) == [[x, x] for x in range(1, 6)]


def test_files_of_unitcommitment_jl_are_scenarios_and_take_the_flags():
    for name, weight, load in (("low", 3, 30), ("high", 1, 40)):
        one = instance(parameters={"Scenario name": name, "Scenario weight": weight})
        one["Buses"]["b1"]["Load (MW)"] = load
        Path(f"{name}.json").write_text(json.dumps(one))
    inputs = inputs_of("low.json", "high.json", "--unserved-price", "77")
    assert (inputs.planned.names, inputs.planned.weights.tolist()) == (
        ["low", "high"],
        [0.75, 0.25],
    )
    assert inputs.planned.fields["demand"].tolist() == [[50, 80], [60, 90]]
    assert inputs.case["shortfall_prices"]["unserved"] == 77


REFUSALS = {
    "give one of a scenario file": "",
    "stochastic: give one of": "seen.csv --sample 3",
    "seen.csv: only files of UnitCommitment.jl": "seen.csv unseen.csv",
    "--outage-rate: needs --sample": "seen.csv --outage-rate 0.1",
    "--demand-error: is for the sampler": "--history a b --sample 2 --demand-error 0.1",
    "--hold-out 4: leaves none of the 4": "seen.csv --hold-out 4",
    "--reduce: ": "seen.csv --reduce 5",
    "one.csv: a standard error needs 2": "seen.csv --test-scenarios one.csv",
    "bad.csv: line 3": "bad.csv",
    "absent.csv": "seen.csv --test-scenarios absent.csv",
    "unseen.csv: is": "seen.csv --test-scenarios unseen.csv --report unseen.csv",
    "--prove: stochastic has no proof": "seen.csv --prove 5",
    "has only the method hybrid": "seen.csv --method csa",
    "--processes: is missing": "seen.csv --coordinator 127.0.0.1:9 --process-id 0",
    "expected 0 to 1, got 2": "seen.csv --coordinator 127.0.0.1:9 --processes 2 --process-id 2",
    "expected HOST:PORT": "seen.csv --coordinator 127.0.0.1 --processes 2 --process-id 0",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_before_anything_is_written(monkeypatch, capsys, message):
    stand_in(monkeypatch)
    Path("one.csv").write_text("only,60,90\n")
    Path("bad.csv").write_text("name,h1,h2,probability\na,60,90,1.0\nb,60,90,-0.1\n")
    assert main(["stochastic", "case.json", *REFUSALS[message].split(), "--out", "out"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_json_file_is_no_scenario_of_a_built_in_case(capsys):
    assert main(["stochastic", "kazarlis10", "case.json", "--out", "out"]) == 2
    assert "case.json: is taken for a scenario of UnitCommitment.jl" in capsys.readouterr().err


def test_a_plain_refusal_does_not_load_jax(tmp_path):
    write_inputs(tmp_path, UNPRICED)
    program = f"import sys, ucjax.cli.main as m; print(m.main({COMMAND}), 'jax' in sys.modules)"
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert shown.stdout.endswith("3 False\n")
