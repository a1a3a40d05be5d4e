"""`ucjax stochastic` with its real solver: on two devices, in two processes, and cut short."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from plan_answers import PLANS, SEEN, costs_under, write_inputs
from quick_compile import UNOPTIMISED

from ucjax.cli import cluster
from ucjax.cli.main import main

ROWS = [[*row[:4], share] for row, share in zip(SEEN, (0.6, 0.25, 0.15), strict=False)]  # odd
COMMAND = ["stochastic", "case.json", "seen.csv", "--out", "out"]
ENDLESS = ["--gap", "0", "--rounds", "2000"]


@pytest.fixture(autouse=True)
def in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path, seen=ROWS)


@pytest.fixture
def start():
    """A command in a process of its own, which ends with the test."""
    with contextlib.ExitStack() as stack:

        def started(*flags, devices=1):
            job = subprocess.Popen(
                [sys.executable, "-m", "ucjax", *COMMAND, *flags],
                env=os.environ | UNOPTIMISED | {"JAX_NUM_CPU_DEVICES": str(devices)},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
            stack.enter_context(job)
            stack.callback(job.kill)
            return job

        yield started


def places(port=None):
    """The flags of processes 0 and 1."""
    if port is None:
        with socket.create_server(("127.0.0.1", 0)) as server:
            port = server.getsockname()[1]
    flags = ["--coordinator", f"127.0.0.1:{port}", "--processes", "2", "--process-id"]
    return [*flags, "0"], [*flags, "1"]


def ended(job):
    errors = job.communicate(timeout=600)[1]
    assert "Traceback" not in errors
    return job.returncode, errors


def wait_for_a_plan(job):
    assert any("cost" in line for line in job.stderr)


def written():
    return json.loads(Path("out", "plan.json").read_text())


@pytest.mark.slow
def test_two_processes_give_the_answer_of_two_devices(start):
    assert ended(start(devices=2))[0] == 0
    local, table = written(), Path("out", "summary.csv").read_text()
    least = min(costs_under(plan, ROWS) @ [row[-1] for row in ROWS] for plan in PLANS)
    assert local["cost"] == pytest.approx(least)

    Path("out").rename("local")
    jobs = [start(*flags) for flags in places()]
    assert [ended(job)[0] for job in jobs] == [0, 0]
    assert written()["thermal_generators"] == local["thermal_generators"]
    assert written()["lower_bound"] == pytest.approx(local["lower_bound"], rel=1e-9)
    assert Path("out", "summary.csv").read_text() == table


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 1])
def test_the_loss_of_a_process_is_a_clear_error(start, lost):
    jobs = [start(*flags, *ENDLESS) for flags in places()]
    wait_for_a_plan(jobs[lost])
    jobs[lost].kill()
    status, errors = ended(jobs[1 - lost])
    assert (status, "ucjax: --coordinator: one of the 2 processes was lost" in errors) == (2, True)
    assert not Path("out", "plan.json").exists()


@pytest.mark.slow
def test_ctrl_c_in_any_process_keeps_the_best_plan(start):
    jobs = [start(*flags, *ENDLESS) for flags in places()]
    wait_for_a_plan(jobs[1])
    jobs[1].send_signal(signal.SIGINT)
    assert [ended(job)[0] for job in jobs] == [0, 0]
    assert (written()["status"], written()["solver"]["stopped_by"]) == ("feasible", "interrupt")


@pytest.mark.slow
def test_a_time_limit_waits_for_the_first_plan(start):
    status, errors = ended(start("--time-limit", "0.001", "--quiet", *ENDLESS, devices=2))
    assert (status, "round" in errors) == (0, False)
    assert (written()["status"], written()["solver"]["stopped_by"]) == ("feasible", "time_limit")


@pytest.mark.slow
def test_processes_with_different_input_refuse_to_start(start):
    first, second = places()
    for job in (start(*first), start(*second, "--seed", "1")):
        status, errors = ended(job)
        assert (status, "processes 0 and 1 have different options" in errors) == (2, True)


@pytest.mark.slow
def test_a_process_that_waits_in_vain_says_so(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "JOIN_SECONDS", 1)
    assert main([*COMMAND, *places()[0]]) == 2
    assert "the 2 processes did not all join at 127.0.0.1" in capsys.readouterr().err


def test_a_port_that_is_taken_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        assert main([*COMMAND, *places(port)[0]]) == 2
    assert f"ucjax: --coordinator: cannot listen at 127.0.0.1:{port}" in capsys.readouterr().err
