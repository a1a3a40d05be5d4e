"""The commands, as a user runs them."""

import json
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import pytest
from helpers import unit

import ucjax
from ucjax.cli import memory_guard
from ucjax.cli.main import main
from ucjax.cli.summary import summary
from ucjax.data import BUILT_IN
from ucjax.formats.build_case import build_case
from ucjax.results.document import result_document
from ucjax.runtime import memory
from ucjax.runtime.limits import Limit

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    out = tmp_path_factory.mktemp("job") / "result.json"
    command = [sys.executable, ROOT / "scripts" / "run.py", "--out", out]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd=out.parent), out


def test_main_job_shows_and_writes_a_schedule(main_job):
    process, out = main_job
    result = json.loads(out.read_text(), parse_constant=pytest.fail)
    for text in (
        "status  optimal",
        f"{result['cost']:,.2f}",
        "duality gap",
        "stand-in 10",
        "vehicles",
    ):
        assert text in process.stdout
    assert "round" in process.stderr
    assert result["format_version"] == 1
    assert result["gap"] == pytest.approx(result["cost"] / result["lower_bound"] - 1)
    assert result["gap"] <= 1e-4
    assert result["search_cost"] / result["dual_bound"] - 1 < 0.01
    assert list(out.parent.iterdir()) == [out]


def test_check_passes_a_good_result_and_fails_a_bad_one(main_job, tmp_path, capsys):
    assert main(["check", "paper", str(main_job[1])]) == 0
    result, bad = json.loads(main_job[1].read_text()), tmp_path / "bad.json"
    result["thermal_generators"]["stand-in 10"]["power"][4] += 1
    bad.write_text(json.dumps(result))
    assert main(["check", "paper", str(bad)]) == 1
    assert "supply misses the load by up to 1 in period 5" in capsys.readouterr().out


def test_check_refuses_the_result_of_another_case(main_job, capsys):
    assert main(["check", "kazarlis10", str(main_job[1])]) == 2
    assert "thermal_generators > G1: is missing" in capsys.readouterr().err


def test_no_schedule_is_exit_3_with_a_message(tmp_path):
    case, out = str(CASES / "one_period_run_caps_reserve.json"), tmp_path / "result.json"
    assert main(["solve", case, "--out", str(out), "--quiet"]) == 3
    result = json.loads(out.read_text(), parse_constant=pytest.fail)
    assert result["status"] == "infeasible"
    assert "5 MW in period 2" in result["message"]
    assert "thermal_generators" not in result
    assert main(["check", case, str(out)]) == 3


@pytest.mark.usefixtures("optimised")  # for the programs of test_quality
def test_time_limit_stops_at_the_first_valid_schedule(tmp_path, capsys):
    out = tmp_path / "result.json"
    assert main(["solve", "kazarlis20", "--time-limit", "0", "--out", str(out), "--quiet"]) == 0
    result = json.loads(out.read_text())
    assert result["solver"]["stopped_by"] == "time_limit"
    assert result["history"]["costs"][:-1] == [None] * (len(result["history"]["costs"]) - 1)
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_interrupt_keeps_the_best_schedule(tmp_path):
    name, out = "pglib:rts_gmlc/2020-01-27", tmp_path / "result.json"
    command = [sys.executable, "-m", "ucjax", "solve", name, "--out", out]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as job:
        next(line for line in job.stderr if "cost" in line)
        job.send_signal(signal.SIGINT)
        assert "stopped by Ctrl-C" in job.communicate()[0]
    assert job.returncode == 0
    assert main(["check", name, str(out)]) == 0


def test_interrupt_during_compilation_leaves_at_once(monkeypatch):
    monkeypatch.setenv("UCJAX_CACHE_DIR", "")
    command = [sys.executable, "-m", "ucjax", "solve", "kazarlis10"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        assert "compiling" in next(job.stderr)
        job.send_signal(signal.SIGINT)
        assert job.stderr.read().split() == ["ucjax:", "interrupted"]
    assert job.returncode == 130


def test_interrupt_in_the_middle_of_a_progress_line_gives_no_traceback():
    program = """
import io, signal, sys
from ucjax.cli.interrupts import leave_at_once
from ucjax.cli.interrupts import on_interrupt

class Interrupting(io.FileIO):
    def write(self, data):
        signal.raise_signal(signal.SIGINT)

sys.stderr = io.TextIOWrapper(io.BufferedWriter(Interrupting(2, "w", closefd=False)))
with on_interrupt(leave_at_once):
    print("compiling", file=sys.stderr, flush=True)
"""
    job = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (job.returncode, job.stderr.split()) == (130, ["ucjax:", "interrupted"])


def test_a_case_too_large_for_the_machine_is_refused_before_the_solve(monkeypatch, capsys):
    monkeypatch.setattr(memory_guard, "host_limit", lambda: Limit(1000, "the limit"))
    assert main(["solve", "kazarlis10"]) == 2
    assert "ucjax: kazarlis10: a solve needs about" in capsys.readouterr().err


def test_a_network_counts_towards_the_memory_of_a_solve(monkeypatch, capsys):
    pooled = memory.bytes_to_solve(memory.sizes_in(BUILT_IN["kazarlis10_fleets"].make()))
    monkeypatch.setattr(memory_guard, "host_limit", lambda: Limit(pooled, "the limit"))
    assert main(["solve", "new_england39"]) == 2
    assert "or a smaller network" in capsys.readouterr().err


def test_outputs_that_would_lose_work_are_refused_first(tmp_path, capsys):
    case = tmp_path / "case.json"
    case.write_text(text := json.dumps(BUILT_IN["paper"].make()))
    for out in (case, tmp_path, tmp_path / "missing" / "result.json"):
        assert main(["solve", str(case), "--out", str(out)]) == 2
        assert capsys.readouterr().err.startswith(f"ucjax: {out}: ")
    assert case.read_text() == text


@pytest.mark.parametrize(
    "flag", ["--gap=-1", "--gap=nan", "--seed=1.5", "--time-limit=x", "--meth=gs"]
)
def test_bad_flags_are_exit_2(flag):
    with pytest.raises(SystemExit, match="2"):
        main(["solve", "paper", flag])


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_absent_gpu_is_exit_2_with_a_real_extra(capsys):
    assert main(["solve", "paper", "--device", "gpu"]) == 2
    assert 'pip install ".[cuda]"' in capsys.readouterr().err
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["cuda"] == ["jax[cuda12]"]


def test_cases_lists_every_source(capsys):
    assert main(["cases"]) == 0
    listing = capsys.readouterr().out
    assert all(name in listing and entry.source in listing for name, entry in BUILT_IN.items())


def test_summary_of_a_thousand_units_fits_a_screen(main_job):
    names = [f"\x1b[31m{'long ' * 9}{i}" for i in range(1000)]
    schedule = {"on": [0, 1] * 100, "power": [0, 50] * 100}
    result = json.loads(main_job[1].read_text())
    result["thermal_generators"] = dict.fromkeys(names, schedule)
    case = {"time_periods": 200, "thermal_generators": dict.fromkeys(names, unit())}
    lines = summary("big", case, result, 1.0)
    assert len(lines) < 45
    assert all(len(line) < 120 and line.isprintable() for line in lines)


def test_a_schedule_that_fails_the_audit_is_not_reported():
    document = BUILT_IN["kazarlis10"].make()
    case = build_case(document)
    solution = ucjax.solve(case.replace(demand=0.99 * case.demand))
    result = result_document(document, solution, {})
    assert result["status"] == "no_schedule"
    assert "supply misses the load" in result["message"]
