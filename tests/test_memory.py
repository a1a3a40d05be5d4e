"""Memory is counted where the work is done: in a container, under `ulimit`, or on a card."""

import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import psutil
import pytest
from accelerator import GIB, Card
from helpers import unit
from quick_compile import with_usual_allocator

import ucjax
from ucjax.cli import commands, memory_guard, run
from ucjax.cli.main import main
from ucjax.runtime import devices, limits, memory, stochastic_loop
from ucjax.runtime.job import Options, checked
from ucjax.runtime.stochastic_job import Aversion, checked_futures, stochastic_job_for
from ucjax.studies.batch import engine

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these limits")
UNLIMITED_V1 = 2**63 - 4096
SETTINGS = [f"XLA_PYTHON_CLIENT_{x}" for x in ("PREALLOCATE", "MEM_FRACTION", "ALLOCATOR")]


@pytest.fixture
def container(tmp_path, monkeypatch):
    def make(membership, mounts, files):
        """`mounts` has the root, the folder, the type and the options of each."""
        top = tmp_path / "sys fs"
        for name, text in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")
        escaped = str(top).replace(" ", r"\040")
        lines = [f"9 8 0:1 {a} {escaped}/{b} rw shared:4 - {c} none {d}\n" for a, b, c, d in mounts]
        (tmp_path / "mountinfo").write_text("".join(["1 0 8:1 / / rw - ext4 sda rw\n", *lines]))
        (tmp_path / "cgroup").write_text(membership)

    monkeypatch.setattr(limits, "OWN_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "process_limits", list)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GIB))
    return make


V2, V1 = [("/", ".", "cgroup2", "rw")], [("/", "memory", "cgroup", "rw,memory")]
LAYOUTS = {
    "docker": ("0::/\n", V2, {"memory.max": 6 * GIB}),
    "a job around a step": (
        "0::/job/step\n",
        V2,
        {"job/memory.max": 6 * GIB, "job/step/memory.max": "max", "other/memory.max": GIB},
    ),
    "a step in a job": (
        "0::/job/step\n",
        V2,
        {"job/step/memory.max": 6 * GIB, "job/memory.max": 9 * GIB},
    ),
    "both versions": (
        "4:memory:/job\n1:cpu:/other\n0::/\n",
        V1 + V2,
        {
            "memory/job/memory.limit_in_bytes": 6 * GIB,
            "memory/other/memory.limit_in_bytes": GIB,
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
        },
    ),
    "a pod that cannot be seen": (
        "4:memory:/pod/box\n",
        [("/pod/box", *V1[0][1:])],
        {
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {6 * GIB}",
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_of_a_container_is_found_and_named(container, layout):
    container(*LAYOUTS[layout])
    assert limits.host_limit().size == 6 * GIB
    assert next(iter(LAYOUTS[layout][2])) in limits.host_limit().name.replace(os.sep, "/")


def test_without_cgroups_the_machine_is_the_limit(container):
    assert str(limits.host_limit()) == "this machine's memory is 64.00 GiB"


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 8),
    ],
)
def test_a_quota_limits_the_cores(container, monkeypatch, files, cores):
    container("2:cpu,cpuacct:/\n0::/\n", [*V2, ("/", "cpu", "cgroup", "rw,cpu,cpuacct")], files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    assert limits.usable_cores() == cores


@pytest.mark.parametrize("command", ["solve", "roll", "ev", "batch", "stochastic"])
def test_every_command_honours_a_container(container, tmp_path, capsys, command):
    container("0::/\n", V2, {"memory.max": GIB // 4})
    flags = ["--sample", "2"] * (command in ("batch", "stochastic"))
    assert main([command, "kazarlis10_fleets", *flags, "--out", str(tmp_path / "out")]) == 2
    assert "memory.max) is 0.25 GiB" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_plan_must_hold_its_scenarios(container, tmp_path, capsys):
    container("0::/\n", V2, {"memory.max": GIB // 2})
    assert main(["stochastic", "kazarlis10", "--sample", "100000", "--out", str(tmp_path)]) == 2
    assert "100,000 scenarios of this case do not fit" in capsys.readouterr().err


def under_ulimit(flag, *arguments):
    shell = ["sh", "-c", f'ulimit {flag} {2**20} && exec "$@"', "sh", sys.executable, *arguments]
    environment = with_usual_allocator() | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(shell, text=True, env=environment, **pipes)


@on_linux
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_real_ulimit_is_honoured_and_named(tmp_path, flag):
    units = {str(i): unit() for i in range(1000)}
    case = {"time_periods": 500, "demand": 500, "thermal_generators": units}
    (path := tmp_path / "case.json").write_text(json.dumps(case))
    job = under_ulimit(flag, "-m", "ucjax", "solve", path, "--device", "cpu")
    assert f"(ulimit {flag}) is 1.00 GiB; use fewer units" in job.communicate()[1]
    assert job.returncode == 2


SUPERVISED = """
import os, resource, sys, time
from ucjax.cli.supervisor import supervised
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
sys.exit(supervised(lambda: {}))
"""


@on_linux
def test_an_abort_under_a_ulimit_is_explained():
    job = under_ulimit("-v", "-c", SUPERVISED.format("os.abort()"))
    assert "for lack of memory; the limit on address space" in job.communicate()[1]
    assert job.returncode == 2


@on_linux
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_supervised_command_ends_with_its_parent(name, status):
    job = under_ulimit("-v", "-c", SUPERVISED.format("print(flush=True) or time.sleep(60)"))
    job.stdout.readline()
    job.send_signal(getattr(signal, name))
    assert job.communicate(timeout=30) == ("", "")  # the child has let go of the pipes too
    assert job.returncode == status


@pytest.mark.parametrize("allocate", [np.ones, lambda n: jax.numpy.ones(n).block_until_ready()])
def test_running_out_of_memory_is_a_message(monkeypatch, capsys, allocate):
    monkeypatch.setitem(commands.COMMANDS, "cases", lambda _: allocate(2**55))
    assert main(["cases"]) == 2
    assert capsys.readouterr().err.startswith("ucjax: ran out of memory (")


def test_the_guard_asks_the_card_only_if_it_does_the_work(container, monkeypatch, capsys):
    container("0::/\n", V2, {"memory.max": GIB // 4})
    monkeypatch.setattr(memory_guard, "_has_accelerator_plugin", lambda: True)
    monkeypatch.setattr(devices, "devices_of", lambda _: [Card(1000)])
    for device, limit in {"auto": "test card", "gpu": "test card", "cpu": "container"}.items():
        assert main(["solve", "kazarlis10", "--device", device]) == 2
        assert limit in capsys.readouterr().err


def test_a_command_for_the_cpu_starts_no_other_platform():
    before = jax.config.jax_platforms
    try:
        jax.config.update("jax_platforms", None)
        run.set_up_jax("auto")
        assert jax.config.jax_platforms is None
        run.set_up_jax("cpu")
        assert jax.config.jax_platforms == "cpu"
    finally:
        jax.config.update("jax_platforms", before)


@pytest.mark.parametrize(
    ("own", "preallocates"),
    [
        ({}, False),
        ({SETTINGS[0]: "true"}, True),
        ({SETTINGS[1]: ".4"}, None),
        ({"XLA_CLIENT_MEM_FRACTION": ".4"}, None),
        ({SETTINGS[2]: "platform"}, None),
    ],
)
def test_a_card_is_not_reserved_unless_the_user_says_how(monkeypatch, own, preallocates):
    from jaxlib.xla_client import generate_pjrt_gpu_plugin_options

    monkeypatch.setattr(os, "environ", dict(own))
    run.set_up_jax("auto")
    assert generate_pjrt_gpu_plugin_options().get("preallocate") is preallocates


def test_lanes_fill_half_of_the_smallest_card_between_its_sharers():
    assert memory.lanes_on([Card(16 * GIB), Card(8 * GIB)], GIB // 4) == 16
    assert memory.lanes_on([Card(8 * GIB)], GIB // 4, sharers=4) == 4
    assert memory.lanes_on([Card(process_index=1), Card(8 * GIB)], GIB) == 4
    assert [memory.lanes_on([Card(x)], GIB) for x in (None, GIB, 2**20 * GIB)] == [1, 1, 256]


def test_a_network_takes_lanes_from_a_batch():
    grid, card = ucjax.load("new_england39"), [Card(GIB // 8)]
    job = engine.batch_job(grid, None, Options(), "gpu")
    on_one_bus = memory.bytes_to_solve(engine.sizes_of(job.case) | {"Z": 0, "L": 0})
    assert 1 < engine.width_of(job, card, 1) < memory.lanes_on(card, on_one_bus)


def test_the_chunks_of_a_plan_follow_the_card():
    case = ucjax.load("kazarlis10")
    futures = checked_futures(checked(case)[0], ucjax.sample_scenarios(case, 600), None)
    job = stochastic_job_for(case, futures, Aversion(), Options(), "gpu")
    needed = memory.bytes_to_solve(engine.sizes_of(job.case))
    crews = [
        stochastic_loop.crew_for(job, [Card(2 * held * needed)], stochastic_loop.Watcher())
        for held in (10, 10_000)
    ]
    assert [(crew.lanes, crew.depth) for crew in crews] == [(10, 10), (256, 768)]
