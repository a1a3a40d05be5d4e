"""The proof after a search: what it finds, what it refuses to believe, and its doors."""

import csv
import dataclasses
import json
import math
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import jax
import jsonschema
import numpy as np
import pytest
from helpers import approx, unit, with_field
from nasty_cases import nasty_case

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.formats.build_case import build_case
from ucjax.formats.case_source import read_case
from ucjax.formats.series import series_of
from ucjax.model.solution import schedule_fields
from ucjax.model.status import ProofEnd
from ucjax.proof import highs, refinement
from ucjax.proof.dispatcher import Dispatcher
from ucjax.proof.effort import Effort, Watcher, effort_for
from ucjax.proof.formulation import Milp
from ucjax.proof.refinement import Refinement
from ucjax.proof.tangents import Tangents
from ucjax.results.json_schemas import json_schema

CASES = Path(__file__).parent / "cases"
HARD = {x["case"]: x for x in csv.DictReader((CASES / "hard/reference.csv").read_text().split())}
BATTERY, OPTIMUM = CASES / "hard" / "battery_avoids_a_start.json", 6863.5
OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}


@pytest.fixture(scope="module")
def battery():
    """The case, and a solution that is dear whatever the search can do: it keeps every unit on."""
    case = ucjax.load(BATTERY)
    solution, running = ucjax.solve(case), ucjax.redispatch(case, np.ones((3, 6)))
    assert OPTIMUM * 1.02 < running.cost < np.inf
    schedule = schedule_fields(running) | {"cost": running.cost}
    gap = running.cost / solution.lower_bound - 1
    prices = dataclasses.replace(solution.prices, marginal=np.zeros(6))
    figures = {"search_cost": running.cost, "gap": gap, "prices": prices}
    return case, dataclasses.replace(solution, **schedule, **figures)


def without_schedule(solution):
    lost = dict.fromkeys(("cost", "search_cost", "gap"), np.float64(np.inf))
    return dataclasses.replace(solution, status=np.int32(ucjax.Status.NO_SCHEDULE), **lost)


def between_the_units():
    """Shares of the two units could serve 50 MW, so no prices show that whole ones cannot."""
    units = {"small": unit(10, 20), "large": unit(80, 100, **OFF)}
    return {"time_periods": 1, "demand": [50], "thermal_generators": units}


def command(tmp_path, *arguments, status=0):
    out = tmp_path / "result.json"
    assert main([*map(str, arguments), "--out", str(out)]) == status
    return json.loads(out.read_text(), parse_constant=pytest.fail)


def test_a_proof_improves_the_schedule_and_its_prices_follow(battery):
    case, dear = battery
    proven = ucjax.prove(case, dear)
    assert proven.status == ucjax.Status.OPTIMAL
    assert proven.cost == approx(OPTIMUM, rel=1e-7)
    assert OPTIMUM * (1 - 1e-4) <= proven.lower_bound <= proven.cost
    assert (proven.search_cost, proven.dual_bound) == (dear.cost, dear.lower_bound)
    np.testing.assert_array_equal(proven.prices.convex_hull, dear.prices.convex_hull)
    # Unit B sets the price while it runs.
    assert proven.prices.marginal[2] == approx(case.thermal.cost_slopes[1, 0], rel=1e-6)
    jax.tree.map(np.testing.assert_array_equal, ucjax.prove(case, dear), proven)
    jax.tree.map(np.testing.assert_array_equal, ucjax.prove(case, proven), proven)

    result = ucjax.analyse(case, proven)
    assert audit(read_case(BATTERY), result).faults == []
    assert result["lower_bound"] == approx(proven.lower_bound)
    assert dear.lower_bound <= result["dual_bound"] < 0.995 * OPTIMUM
    assert result["proof"]["ended"] == "gap_met"
    uplift = result["settlement"]["convex_hull"]["total"]["lost_opportunity"]
    assert uplift == pytest.approx(result["cost"] - result["dual_bound"], rel=0.01)


def test_a_proof_finds_a_schedule_where_the_search_has_none(battery):
    case, dear = battery
    result = ucjax.analyse(case, ucjax.prove(case, without_schedule(dear)))
    assert (result["status"], result["search_cost"]) == ("optimal", None)
    assert result["cost"] == pytest.approx(OPTIMUM)


def test_without_time_a_proof_changes_nothing(battery):
    case, dear = battery
    same = ucjax.prove(case, dear, time_limit=0)
    assert (same.cost, same.lower_bound) == (dear.cost, dear.lower_bound)
    assert (same.status, same.proof.ended) == (ucjax.Status.FEASIBLE, ProofEnd.TIME_LIMIT)


@pytest.mark.slow
def test_a_budget_s_use_and_price_follow_the_new_schedule():
    units = {"coal": unit(0, price=10), "gas": unit(0, price=30)}
    budgets = {"co2": {"per_mwh": {"coal": 1, "gas": 0.5}, "maximum": 150}}
    document = {"time_periods": 2, "demand": 100, "thermal_generators": units, "budgets": budgets}
    lost = without_schedule(ucjax.solve(case := build_case(document)))
    blank = dataclasses.replace(lost.budgets, used=np.zeros(1), price=np.zeros(1))
    proven = ucjax.prove(case, dataclasses.replace(lost, budgets=blank))
    assert [proven.cost, *proven.budgets.used, *proven.budgets.price] == pytest.approx(
        [4000, 150, 40], rel=1e-5
    )


@pytest.mark.slow
def test_a_float32_solution_is_proven_in_float64():
    with jax.enable_x64(False):
        case = ucjax.load(BATTERY)
        proven = ucjax.prove(case, ucjax.solve(case, rounds=1))
    assert {x.dtype.name for x in jax.tree.leaves(proven)} == {"float32", "int32", "bool"}
    assert proven.status == ucjax.Status.OPTIMAL
    assert proven.cost == approx(OPTIMUM, rel=1e-6)
    assert proven.lower_bound <= proven.cost


def test_a_case_that_was_changed_with_replace_is_proven_as_it_is(battery):
    """A file could not hold a start that earns money."""
    case = with_field(
        battery[0], "thermal.startup_costs", -300 + 0 * battery[0].thermal.startup_costs
    )
    case = case.replace(demand=0.9 * case.demand)
    solution = ucjax.solve(case)
    proven = ucjax.prove(case, without_schedule(solution))
    assert proven.status == ucjax.Status.OPTIMAL
    assert solution.lower_bound <= proven.lower_bound <= proven.cost <= solution.cost + 1e-3
    assert ucjax.analyse(case, proven)["cost"] == approx(proven.cost)


@pytest.mark.parametrize(
    "traced",
    [
        lambda prove, demand: jax.jit(prove)(demand),
        lambda prove, demand: jax.jit(lambda: prove(np.asarray(demand)))(),
        lambda prove, demand: jax.vmap(prove)(demand[None]),
        lambda prove, demand: jax.grad(prove)(demand),
    ],
)
def test_a_proof_cannot_be_traced(battery, traced):
    case, dear = battery
    with pytest.raises(ucjax.InputError, match="cannot be traced"):
        traced(lambda demand: ucjax.prove(case.replace(demand=demand), dear).cost, case.demand)


def test_bad_arguments_and_a_solution_of_another_case_are_refused(battery):
    case, dear = battery
    fleets, slopes = case.fleets, case.thermal.cost_slopes
    others = {
        "its on has the shape": ucjax.load("kazarlis10"),
        "supply misses the load": case.replace(demand=case.demand + 1),
        "states a cost of": with_field(case, "thermal.cost_slopes", 2 * slopes),
        # The schedule is valid there too, at the same cost, but its bound is not.
        "its prices give a bound": case.replace(fleets=fleets.replace(energy_final_minimum=0)),
        "Thermal.cost_slopes is not finite": with_field(
            case, "thermal.cost_slopes", np.nan * slopes
        ),
        "not convex": with_field(case, "thermal.cost_quadratic", -1.0),
    }
    for message, other in others.items():
        with pytest.raises(ucjax.InputError, match=message):
            ucjax.prove(other, dear)
    claimed = dataclasses.replace(without_schedule(dear), lower_bound=np.float64(np.inf))
    with pytest.raises(ucjax.InputError, match="under its bound"):
        ucjax.prove(case, claimed)
    for options in ({"time_limit": -1}, {"time_limit": "soon"}, {"gap": math.nan}):
        with pytest.raises(ucjax.InputError, match="expected a number of 0 or more"):
            ucjax.prove(case, dear, **options)


def lie(monkeypatch, bound, times):
    """HiGHS claims this bound in its first runs. Returns the options of all its runs."""
    honest, runs = highs.run, []

    def run(arrays, options, *rest):
        runs.append(options)
        if len(runs) > times:
            return honest(arrays, options, *rest)
        return highs.Outcome(bound=bound)

    monkeypatch.setattr(highs, "run", run)
    return runs


@pytest.mark.parametrize("bound", [math.inf, 1e5])
def test_a_false_claim_is_discarded_and_tried_again(battery, monkeypatch, caplog, bound):
    runs = lie(monkeypatch, bound, times=1)
    proven = ucjax.prove(*battery)
    assert [x.get("presolve") for x in runs] == [None, "off"]
    assert (proven.status, proven.proof.discarded) == (ucjax.Status.OPTIMAL, 1)
    assert proven.cost == approx(OPTIMUM)
    assert "refuted" in caplog.text


@pytest.mark.parametrize("bound", [math.inf, 1e5])
def test_a_false_claim_is_never_clipped_into_a_proof(battery, monkeypatch, bound):
    lie(monkeypatch, bound, times=99)
    case, dear = battery
    same = ucjax.prove(case, dear)
    assert (same.cost, same.lower_bound) == (dear.cost, dear.lower_bound)
    assert (same.status, same.proof.ended) == (ucjax.Status.FEASIBLE, ProofEnd.STALLED)
    assert same.proof.discarded == 2


@pytest.mark.parametrize("bound", [math.inf, 7000])
def test_a_claim_falls_when_a_later_schedule_refutes_it(battery, monkeypatch, bound):
    lie(monkeypatch, bound, times=1)
    proven = ucjax.prove(battery[0], without_schedule(battery[1]))
    assert (proven.status, proven.proof.discarded) == (ucjax.Status.OPTIMAL, 1)
    assert proven.lower_bound <= proven.cost == approx(OPTIMUM)


def test_a_schedule_that_the_validator_refuses_is_not_used(battery, monkeypatch):
    honest = Dispatcher._dispatched

    def dispatched(*arguments):
        answer = honest(*arguments)
        return answer | {"power": 0.99 * answer["power"]}

    monkeypatch.setattr(Dispatcher, "_dispatched", dispatched)
    case, dear = battery
    kept = ucjax.prove(case, dear)
    assert (kept.status, kept.cost) == (ucjax.Status.FEASIBLE, dear.cost)
    assert kept.proof.rejected > 0
    assert kept.lower_bound == approx(OPTIMUM, rel=1e-4)


def test_a_schedule_that_is_valid_only_within_the_tolerance_can_be_optimal():
    """No exact schedule can do without the dear unit, so an exact bound would be far too high."""
    start = {"startup": [{"lag": 0, "cost": 1000}], **OFF}
    units = {"cheap": unit(0.01, 0.1), "dear": unit(0.01, 0.1, **start)}
    document = {"time_periods": 1, "demand": [0.10002], "thermal_generators": units}
    best = {"cost": 1.0, "on": np.array([[True], [False]]), "power": np.array([[0.1], [0]])}
    best |= dict.fromkeys(("renewable_power", "charge", "discharge", "energy"), np.zeros((0, 1)))
    best |= dict.fromkeys(("unserved", "surplus", "reserve_shortfall"), np.zeros(1))
    found = Refinement(document, best, 0, ByHighs(document), Effort(1e-4), Watcher()).run()
    assert (found.ended, found.discarded, found.bound) == (ProofEnd.GAP_MET, 0, approx(1))


class ByHighs:
    """In the place of our dispatch, so that many shapes of case need no compiling."""

    def __init__(self, case):
        self._case, self._milp = case, Milp(case, Tangents(case).spread(200))

    def prepare(self):
        pass

    def valid_schedule(self, choices):
        arrays, milp = self._milp.scaled_arrays(1), self._milp
        for columns, values in zip(milp._choice_columns(), choices, strict=True):
            arrays.lower[columns] = arrays.upper[columns] = values
        (solver := highs.loaded(arrays, {})).run()
        schedule = milp.schedule(highs.outcome_of(solver, arrays).values)
        verdict = audit(self._case, schedule)
        assert verdict.faults == []
        groups = {"thermal_generators": ("on", "power"), "ev_fleets": ("charge", "discharge")}
        return {"cost": verdict.cost} | {
            key: series_of(list(schedule.get(group, {}).values()), key, milp.model.periods)
            for group, keys in groups.items()
            for key in keys
        }


def refined(case, gap=1e-4):
    return Refinement(case, None, -math.inf, ByHighs(case), Effort(gap), Watcher()).run()


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_the_hard_cases_reach_their_reference_costs_from_nothing(name):
    found, known = refined(read_case(CASES / "hard" / name)), HARD[name]
    assert (found.ended, found.discarded) == (ProofEnd.GAP_MET, 0)
    slack = 1e-7 * abs(found.bound)
    assert found.bound <= float(known["best_cost"]) + slack
    assert float(known["best_bound"]) - slack <= found.best["cost"]


def curved(mw=1.0, money=1.0):
    """Both units must run, at 125 and 75 MW, where their marginal costs meet: 9,875 in all."""
    units = {
        name: unit(10 * mw, 150 * mw)
        | {"quadratic_production": {"quadratic": a * money / mw**2, "linear": b * money / mw}}
        for name, a, b in (("a", 0.2, 20), ("b", 0.4, 10))
    }
    for entry in units.values():
        entry["quadratic_production"]["constant"] = 625 * money
    return {"time_periods": 1, "demand": [200 * mw], "thermal_generators": units}


@pytest.mark.parametrize(("mw", "money"), [(1, 1), (1e-3, 1e-2), (1, 1e7), (1e4, 1e9)])
def test_tangents_are_added_until_a_tight_gap_is_met_in_any_units(mw, money):
    found = refined(curved(mw, money), gap=1e-5)
    assert found.ended == ProofEnd.GAP_MET
    assert 9875 * (1 - 1e-5) <= found.bound / money <= 9875 * (1 + 1e-7)


def test_a_bound_at_a_loose_gap_is_still_true():
    name = "fleet_minimum_powers.json"
    found = refined(read_case(CASES / "hard" / name), gap=0.2)
    assert found.best["cost"] / 1.2 <= found.bound <= float(HARD[name]["best_cost"])


@pytest.mark.slow
def test_the_work_limit_repeats_exactly(monkeypatch):
    monkeypatch.setattr(refinement, "most_work", lambda _: 1)
    first, again = (refined(nasty_case("high_minimums", 25, (8, 12))) for _ in range(2))
    assert (first.ended, first.nodes) == (ProofEnd.WORK_LIMIT, 1)
    assert first[1:] == again[1:]
    assert 0 < first.bound < first.best["cost"] == again.best["cost"]


def test_a_run_that_does_not_look_up_is_left_behind(monkeypatch):
    released, case = threading.Event(), curved()
    monkeypatch.setattr(highs._Run, "_completed", lambda *_: released.wait(30) and None)
    arrays, began = Milp(case, Tangents(case)).scaled_arrays(1), time.monotonic()
    outcome = highs.run(arrays, {}, arrays.lower, lambda _: False)
    released.set()
    assert outcome == highs.Outcome()
    assert time.monotonic() - began < 10


def test_only_a_small_case_and_the_default_method_get_the_default_proof():
    small, large = read_case("kazarlis10_fleets"), read_case("pglib:rts_gmlc/2020-01-27")
    assert effort_for(small, "hybrid", 0.1, True) == Effort(0.1, None)
    assert effort_for(small, "hybrid", 0.1, False) is None
    assert effort_for(small, "csa", 0.1, True) is None
    assert effort_for(large, "hybrid", 0.1, True) is None
    plants = {"renewable_generators": dict.fromkeys(range(1000))}
    assert effort_for(small | plants, "hybrid", 0.1, True) is None
    for count, effort in ((64, Effort(0.1, None)), (300, None)):
        fleets = {"ev_fleets": dict.fromkeys(range(count))}
        assert effort_for(small | fleets, "hybrid", 0.1, True) == effort
    assert effort_for(large, "csa", 0.1, 1.0) == Effort(0.1, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimum"), [("kazarlis10", 563_937.69), ("kazarlis10_fleets", 564_928.21)]
)
def test_the_command_proves_the_built_in_cases(tmp_path, name, optimum):
    result = command(tmp_path, "solve", name)
    assert result["status"] == "optimal"
    assert result["dual_bound"] < result["lower_bound"] <= optimum + 0.01
    assert result["cost"] == pytest.approx(optimum, rel=1e-5)
    assert result["cost"] <= result["search_cost"]


def test_the_command_shows_what_the_proof_added(tmp_path, capsys):
    alone = command(tmp_path, "solve", BATTERY, "--rounds=1", "--no-prove")
    assert (alone["status"], "proof" in alone) == ("feasible", False)
    assert (alone["search_cost"], alone["dual_bound"]) == (alone["cost"], alone["lower_bound"])
    assert "HiGHS" not in "".join(capsys.readouterr())

    views = ["--tables", tmp_path / "tables", "--report", tmp_path / "page.html"]
    result = command(tmp_path, "solve", BATTERY, "--rounds=1", *views)
    assert (result["status"], result["cost"]) == ("optimal", pytest.approx(OPTIMUM))
    assert (result["search_cost"], result["dual_bound"]) == (alone["cost"], alone["lower_bound"])
    assert result["duality_gap"] == pytest.approx(OPTIMUM / alone["lower_bound"] - 1)
    jsonschema.validate(result, json_schema("result"))
    shown, progress = capsys.readouterr()
    assert "proving with HiGHS" in progress
    rise = result["lower_bound"] - result["dual_bound"]
    for text in (f"{alone['cost']:,.2f} alone", f"raised the bound by {rise:,.2f}", "duality gap"):
        assert text in shown
        assert text in (tmp_path / "page.html").read_text()
    about = dict(csv.reader((tmp_path / "tables" / "about.csv").read_text().splitlines()))
    assert (about["proof_ended"], float(about["search_cost"])) == ("gap_met", alone["cost"])


def test_the_command_proves_that_there_is_no_schedule(tmp_path, capsys):
    (case := tmp_path / "case.json").write_text(json.dumps(between_the_units()))
    result = command(tmp_path, "solve", case, status=3)
    assert (result["status"], result["proof"]["ended"]) == ("infeasible", "infeasible")
    assert (result["search_cost"], "lower_bound" in result) == (None, False)
    assert result["reasons"]
    assert "seed" not in result["message"]
    assert "showed that there is no schedule" in capsys.readouterr().out
    assert ucjax.load_result(tmp_path / "result.json")["status"] == "infeasible"


@pytest.mark.slow
def test_a_search_that_meets_its_gap_imports_no_proof():
    program = (
        "import sys; from ucjax.cli.main import main; main()\n"
        "print(sys.modules.keys() & {'highspy', 'ucjax.proof.finish'})"
    )
    arguments = [sys.executable, "-c", program, "solve", "kazarlis10", "--gap=0.02", "--quiet"]
    assert subprocess.check_output(arguments, text=True).endswith("set()\n")


@pytest.mark.slow
def test_ctrl_c_ends_a_proof_and_keeps_the_schedule(tmp_path):
    flags = ["--rounds=1", "--gap=0", "--prove=600", "--out", out := tmp_path / "result.json"]
    arguments = [sys.executable, "-m", "ucjax", "solve", "kazarlis100", *flags]
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as job:
        next(line for line in job.stderr if "proving" in line)
        time.sleep(1)
        job.send_signal(signal.SIGINT)
        assert "stopped by Ctrl-C" in job.communicate(timeout=60)[0]
    assert job.returncode == 0
    assert json.loads(out.read_text())["proof"]["ended"] == "interrupt"
    assert main(["check", "kazarlis100", str(out)]) == 0


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")  # for the programs of test_quality
def test_the_time_limit_ends_a_longer_proof(tmp_path):
    given = ["solve", "kazarlis100", "--rounds=1", "--gap=0"]
    alone, began = command(tmp_path, *given), time.monotonic()
    result = command(tmp_path, *given, "--prove=600", "--time-limit=3")
    assert (result["solver"]["stopped_by"], result["proof"]["ended"]) == ("time_limit",) * 2
    assert ("proof" in alone, result["search_cost"]) == (False, alone["cost"])
    assert time.monotonic() - began < 60


@pytest.mark.slow
def test_a_batch_proves_on_request_and_resumes_only_alike(tmp_path, capsys):
    document = read_case(BATTERY)
    rows = [["usual", *document["demand"], 0], ["B is out", *document["demand"], 1]]
    with (scenarios := tmp_path / "scenarios.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["scenario", *(f"h{t}" for t in range(6)), "outage:B"], *rows])
    given = ["batch", str(BATTERY), str(scenarios), "--rounds=1", "--schedules", "--out"]
    assert main([*given, str(tmp_path / "alone")]) == 0
    for _ in range(2):
        assert main([*given, str(tmp_path / "proven"), "--prove=60"]) == 0
    alone, proven = (ucjax.load_result(tmp_path / x)["scenarios"] for x in ("alone", "proven"))
    assert (proven["status"], alone["status"][0]) == (["optimal"] * 2, "feasible")
    assert (proven["search_cost"], proven["dual_bound"]) == (alone["cost"], alone["lower_bound"])
    assert pytest.approx(proven["cost"][0]) == OPTIMUM
    assert main(["check", str(BATTERY), str(tmp_path / "proven" / "usual.json")]) == 0
    assert not any(
        ucjax.load_result(tmp_path / "proven" / "B is out.json")["thermal_generators"]["B"]["on"]
    )

    assert main([*given, str(tmp_path / "proven")]) == 2
    assert main([*given, str(tmp_path / "alone"), "--prove=60"]) == 2
    assert capsys.readouterr().err.count("differs in its prove") == 2


def test_flags_that_make_no_sense_are_refused(tmp_path, capsys, monkeypatch):
    assert main(["roll", "kazarlis10", "--prove", "5"]) == 2
    assert "roll has no proof" in capsys.readouterr().err
    flags = ["--sample=2", "--commitment=plan.json", "--prove=5", "--out", str(tmp_path)]
    assert main(["batch", "kazarlis10", *flags]) == 2
    assert "nothing to prove" in capsys.readouterr().err
    for arguments in (["solve", "--prove=5"], ["convert", "--out", str(tmp_path / "model.lp")]):
        with monkeypatch.context() as patch:
            patch.setattr("ucjax.proof.effort.MOST_COLUMNS", 1000)
            assert main([*arguments, "kazarlis10"]) == 2
        assert "kazarlis10: its MILP would have about 1,200 columns" in capsys.readouterr().err
    for flags in (["--prove=-1"], ["--prove=nan"], ["--prove=5", "--no-prove"]):
        with pytest.raises(SystemExit, match="2"):
            main(["solve", "paper", *flags])
