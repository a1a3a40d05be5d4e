"""A standard stream that is full or closed costs no result, and gives no traceback."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ucjax.cli.commands import COMMANDS
from ucjax.cli.main import main
from ucjax.cli.progress import Progress, counting
from ucjax.cli.terminal import guarded_streams

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
COMPLAINT = "ucjax: standard output: cannot be written: No space left on device\n"
INFEASIBLE = str(Path(__file__).parent / "cases" / "demand_above_capacity.json")


@contextlib.contextmanager
def full(redirect):
    with open("/dev/full", "w") as stream, redirect(stream):
        yield


@pytest.mark.parametrize("command", ["--help", "--version", *(f"{x} --help" for x in COMMANDS)])
def test_help_on_a_full_disk(command, capsys):
    with full(contextlib.redirect_stdout):
        assert main(command.split()) == 2
    assert capsys.readouterr().err == COMPLAINT


@pytest.mark.parametrize(
    ("command", "status"),
    [(["convert", "paper"], 2), (["template"], 2), (["solve", INFEASIBLE], 3)],
)
def test_files_are_written_all_the_same(command, status, tmp_path, capsys):
    with full(contextlib.redirect_stdout):
        assert main([*command, "--out", str(out := tmp_path / "out.json")]) == status
    assert capsys.readouterr().err == COMPLAINT
    assert json.loads(out.read_text())["format_version"] == 1


def test_progress_on_a_full_disk_stops_nothing(capsys):
    with full(contextlib.redirect_stderr), guarded_streams() as output:
        Progress(0, quiet=False).say("compiling")
        with counting(2, 0, "scenarios", quiet=False) as bar:
            bar.update(2)
        print("done")
    assert (output.fault, capsys.readouterr().out) == (None, "done\n")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("--help >/dev/full", 2, COMPLAINT),
        ("--help >/dev/full 2>&1", 2, ""),
        ("--help >&- 2>&-", 0, ""),
        ("--help", 0, ""),
        ("--no-such-flag 2>/dev/full", 2, ""),
    ],
)
def test_a_process_ends_quietly(line, status, message):
    """Python's last flush comes after `main`. Where it is not redirected, the pipe is closed."""
    reader, writer = os.pipe()
    os.close(reader)
    shell = ["sh", "-c", f'"$0" -m ucjax {line}', sys.executable]
    job = subprocess.run(shell, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (job.returncode, job.stderr) == (status, message)
