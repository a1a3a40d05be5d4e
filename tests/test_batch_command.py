"""`ucjax batch` as a user runs it: whole, killed, on several devices and on a cluster."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.formats.case_source import read_case
from ucjax.formats.csv_file import csv_text

CASE = read_case("kazarlis10")
NAMES = ["../escape", "=1+1", "too high", *(f"day {i}" for i in range(147))]
DEMANDS = np.random.default_rng(0).uniform(0.85, 0.98, (len(NAMES), 1)) * CASE["demand"]
DEMANDS[2] *= 2
FOURS = ["--chunk-size", "4"]  # the whole batch, the resumed one and the cluster share a program


def devices(count):
    return os.environ | {"XLA_FLAGS": f"--xla_force_host_platform_device_count={count}"}


def rows_in(folder):
    with (folder / "summary.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def tables_in(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


def wait_for_rows(folder, job, count):
    while not ((folder / "summary.csv").exists() and len(rows_in(folder)) >= count):
        assert job.poll() is None
        time.sleep(0.01)


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    path = tmp_path_factory.mktemp("in") / "scenarios.csv"
    path.write_text(
        "".join(
            f"{name},{csv_text([row])}" for name, row in zip(NAMES, DEMANDS.tolist(), strict=True)
        )
    )
    return ["batch", "kazarlis10", str(path), "--schedules"]


def command(arguments, out, *flags):
    return [sys.executable, "-m", "ucjax", *arguments, "--out", out, *flags]


@pytest.fixture(scope="module")
def whole(arguments, tmp_path_factory):
    out = tmp_path_factory.mktemp("whole") / "out"
    job = subprocess.run(
        command(arguments, out, *FOURS), env=devices(1), capture_output=True, text=True, check=True
    )
    assert "149 feasible, 1 infeasible" in job.stdout
    assert "150/150" in job.stderr
    return out


def test_a_row_and_a_valid_result_for_each_scenario(whole):
    rows = rows_in(whole)
    assert list(rows[0])[:5] == ["scenario", "status", "cost", "lower_bound", "gap"]
    assert [row["scenario"] for row in rows] == [NAMES[0], "'=1+1", *NAMES[2:]]
    assert list(whole.parent.iterdir()) == [whole]
    assert (rows[2]["status"], rows[2]["cost"], rows[3]["file"]) == ("infeasible", "", "day 0.json")
    for row, demand in zip(rows, DEMANDS, strict=True):
        result = json.loads((whole / row["file"]).read_text())
        assert result["status"] == row["status"]
        if row["cost"]:
            verdict = audit(CASE | {"demand": demand}, result)
            assert (verdict.faults, verdict.cost) == ([], pytest.approx(float(row["cost"])))
            assert float(row["gap"]) < 0.02
    figures = dict(csv.reader((whole / "statistics.csv").read_text().splitlines()))
    assert float(figures["cost_mean"]) == pytest.approx(
        np.mean([float(x["cost"]) for x in rows if x["cost"]])
    )
    assert "\nG1,1.0,1.0\n" in (whole / "units.csv").read_text()


@pytest.mark.slow
def test_a_killed_batch_resumes_on_other_devices_and_chunks(arguments, whole, tmp_path, capsys):
    with subprocess.Popen(
        command(arguments, tmp_path, "--chunk-size", "5", "--quiet"), env=devices(3)
    ) as job:
        wait_for_rows(tmp_path, job, 10)
        job.send_signal(signal.SIGSTOP)
        status = main([*arguments, "--out", str(tmp_path)])
        job.kill()
    assert status == 2
    assert "another batch is running" in capsys.readouterr().err
    assert len(rows_in(tmp_path)) < len(NAMES)
    for name in ("summary.csv", "progress/journal.jsonl"):
        with (tmp_path / name).open("a") as file:
            file.write('{"first": 1')
    subprocess.run(command(arguments, tmp_path, "--quiet", *FOURS), env=devices(1), check=True)
    assert tables_in(tmp_path) == tables_in(whole)
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in whole.iterdir()}


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_answers(arguments, whole, tmp_path):
    address_file, out = tmp_path / "scheduler.json", tmp_path / "out"
    shared = ["--scheduler-file", address_file, "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]

    def start(role, *flags):
        module = [sys.executable, "-m", f"distributed.cli.dask_{role}", *shared, *flags]
        return subprocess.Popen(module, cwd=tmp_path, env=devices(1), stderr=subprocess.DEVNULL)

    jobs = [start("scheduler", "--port", "0")]
    jobs += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        while not (address_file.exists() and address_file.read_text().rstrip().endswith("}")):
            assert jobs[0].poll() is None
            time.sleep(0.1)
        flags = ["--scheduler", json.loads(address_file.read_text())["address"], *FOURS]
        jobs.append(subprocess.Popen(command(arguments, out, "--quiet", *flags)))
        wait_for_rows(out, jobs[-1], 12)
        assert jobs[1].poll() is None
        jobs[1].kill()
        assert len(rows_in(out)) < len(NAMES)
        assert jobs[-1].wait(timeout=300) == 0
    finally:
        for job in jobs:
            job.kill()
            job.wait()
    assert tables_in(out) == tables_in(whole)


def test_a_finished_batch_is_kept_and_never_mixed(arguments, whole, tmp_path, capsys):
    out, other = shutil.copytree(whole, tmp_path / "out"), tmp_path / "other.csv"
    other.write_text(Path(arguments[2]).read_text().replace("day 7,", "day 7,1"))
    changes = {
        "seed": [*arguments, "--seed", "1"],
        "schedules": arguments[:3],
        "scenarios": [*arguments[:2], str(other), "--schedules"],
        "case": ["batch", "kazarlis20", *arguments[2:]],
    }
    for what, changed in changes.items():
        assert main([*changed, "--out", str(out)]) == 2
        assert f"differs in its {what};" in capsys.readouterr().err
    (out / "summary.csv").unlink()
    assert main([*arguments, "--out", str(out)]) == 0
    assert tables_in(out) == tables_in(whole)


@pytest.mark.slow
def test_a_deleted_result_is_solved_again(arguments, whole, tmp_path):
    """In chunks of another size, of which several make up the one that is lost."""
    out = shutil.copytree(whole, tmp_path / "out")
    (out / "day 146.json").unlink()
    job = subprocess.run(
        command(arguments, out, *FOURS), env=devices(1), capture_output=True, text=True, check=True
    )
    assert "day 146.json is missing, and is solved again" in job.stderr
    assert (out / "day 146.json").read_text() == (whole / "day 146.json").read_text()
    assert (out / "day 0.json").stat().st_mtime == (whole / "day 0.json").stat().st_mtime
    assert tables_in(out) == tables_in(whole)


def test_one_commitment_in_sampled_scenarios(whole, tmp_path):
    flags = ["--sample", "20", "--demand-error", "0.05", "--commitment", str(whole / "day 0.json")]
    assert (
        main(["batch", "kazarlis10", *flags, "--out", str(tmp_path), "--schedules", "--quiet"]) == 0
    )
    committed = json.loads((whole / "day 0.json").read_text())["thermal_generators"]
    rows = rows_in(tmp_path)
    for row in rows:
        result = json.loads((tmp_path / row["file"]).read_text())
        assert all(
            x["on"] == committed[name]["on"] for name, x in result["thermal_generators"].items()
        )
        assert sum(result["shortfalls"]["reserve"]) == pytest.approx(
            float(row["reserve_shortfall"])
        )
        assert row["lower_bound"] == ""
    assert any(row["status"] == "shortfall" for row in rows)


def test_bad_input_is_refused_before_anything_is_written(arguments, whole, tmp_path, capsys):
    bad, out = tmp_path / "bad.csv", tmp_path / "out"
    bad.write_text(Path(arguments[2]).read_text() + "last,1,2\n")
    result, illegal = json.loads((whole / "day 0.json").read_text()), tmp_path / "illegal.json"
    result["thermal_generators"]["G1"]["on"][3] = 0
    illegal.write_text(json.dumps(result))
    refusals = {
        "line 151 ('last'): has 2 values": [str(bad)],
        "either a scenario file or --sample": [],
        "--outage-rate: needs --sample": [arguments[2], "--outage-rate", "0.1"],
        "G1: switches after 1 h": ["--sample", "1", "--commitment", str(illegal)],
    }
    for message, flags in refusals.items():
        assert main(["batch", "kazarlis10", *flags, "--out", str(out)]) == 2
        assert message in capsys.readouterr().err
    assert not out.exists()
    (tmp_path / "summary.csv").write_text("mine")
    assert main([*arguments, "--out", str(tmp_path)]) == 2
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_scheduler_that_cannot_be_reached_is_exit_2(arguments, tmp_path, capsys):
    assert main([*arguments, "--out", str(tmp_path), "--scheduler", "nonsense://", "--quiet"]) == 2
    assert "scheduler nonsense://: cannot connect" in capsys.readouterr().err
