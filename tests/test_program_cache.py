"""Compiled programs on disk."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from quick_compile import UNOPTIMISED

from ucjax.data import BUILT_IN
from ucjax.runtime import program_cache
from ucjax.runtime.program_cache import CacheEntry
from ucjax.runtime.programs import _outside_jax_cache

X = np.arange(3.0)
WATCHED_COMMAND = """
import sys, jax
from ucjax.cli.main import main
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
main()
print(any("backend_compile" in event for event in events))
"""
SMALL_PROGRAM = """
import jax, numpy as np
from ucjax.runtime.programs import program
print(program(jax.lax.sin, (one := np.float32(1),), jax.devices()[:1])(one))
"""


def entry_in(folder, purpose="double", argument=X):
    return CacheEntry(folder, purpose, (argument,), jax.devices()[:1])


def loaded(entry):
    stored = entry.read()
    return stored and entry.load(stored)


def stored_in(folder, purpose="double"):
    """Kept out of JAX's own cache, as every program of ucjax is."""

    def double_to_store(x):  # the name is in that cache's key, so no other test can put it there
        return 2 * x

    entry = entry_in(folder, purpose)
    with _outside_jax_cache():
        entry.store(jax.jit(double_to_store).lower(X).compile())
    return entry


@pytest.mark.slow
def test_a_second_case_of_the_same_shape_compiles_nothing(tmp_path):
    def run(scale):
        case, path = BUILT_IN["kazarlis10"].make(), tmp_path / "case.json"
        path.write_text(json.dumps(case | {"demand": [scale * x for x in case["demand"]]}))
        command = [
            sys.executable,
            "-c",
            WATCHED_COMMAND,
            "solve",
            path,
            "--quiet",
            "--no-prove",
            "--out",
            tmp_path / "r.json",
        ]
        shown = subprocess.check_output(
            command,
            text=True,
            env=os.environ | UNOPTIMISED | {"UCJAX_CACHE_DIR": str(tmp_path / "cache")},
        )
        return shown.split()[-1], json.loads((tmp_path / "r.json").read_text())

    (cold, first), (other, cheaper), (warm, again) = run(1), run(0.9), run(1)
    assert (cold, other, warm) == ("True", "False", "False")
    assert again == first
    assert cheaper["cost"] < first["cost"]


@pytest.mark.slow
def test_a_program_that_jax_caches_too_is_stored_whole(tmp_path):
    def run(folder):
        caches = {
            "UCJAX_CACHE_DIR": tmp_path / folder,
            "JAX_COMPILATION_CACHE_DIR": tmp_path / "jax",
        }
        environment = os.environ | caches | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        return float(
            subprocess.check_output([sys.executable, "-c", SMALL_PROGRAM], env=environment)
        )

    # Only JAX's cache could serve the second process. The third loads what the second stored.
    assert [run("first"), run("second"), run("second")] == pytest.approx(3 * [np.sin(1)])


def test_only_the_same_program_is_found(tmp_path):
    program = loaded(stored_in(tmp_path / "new"))
    assert program(X).tolist() == [0, 2, 4]
    assert loaded(entry_in(tmp_path / "new", "triple")) is None
    assert loaded(entry_in(tmp_path / "new", argument=X[:2])) is None
    with jax.default_matmul_precision("highest"):
        assert loaded(entry_in(tmp_path / "new")) is None


def test_a_loaded_program_gives_arrays_of_the_usual_type(tmp_path):
    """JAX refuses any other as a cotangent, and so a gradient would fail on a warm cache."""
    doubled = loaded(stored_in(tmp_path))(X)
    assert jax.typeof(doubled) == jax.typeof(jax.device_put(X))


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:500] + b"\0\1" + x[502:]]
)
def test_a_damaged_program_is_compiled_again(tmp_path, damage):
    entry = stored_in(tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert loaded(entry) is None
    assert loaded(stored_in(tmp_path)) is not None


def test_a_folder_that_cannot_be_written_or_trusted_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    assert loaded(stored_in(tmp_path / "file" / "cache")) is None
    assert loaded(stored_in(None)) is None
    entry = stored_in(tmp_path / "cache")
    (tmp_path / "cache").chmod(0o500)
    assert loaded(entry) is not None
    (tmp_path / "cache").chmod(0o777)
    assert loaded(entry) is None


def test_the_programs_used_longest_ago_make_room(tmp_path, monkeypatch):
    old = stored_in(tmp_path, "old")
    (file,) = tmp_path.iterdir()
    os.utime(file, (0, 0))
    (tmp_path / "notes.txt").write_text("not ours")
    monkeypatch.setattr(program_cache, "MOST_BYTES", 1.5 * file.stat().st_size)
    assert loaded(stored_in(tmp_path, "new")) is not None
    assert loaded(old) is None
    assert (tmp_path / "notes.txt").exists()
