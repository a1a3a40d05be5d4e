"""The manual's examples run, and its commands and links are real."""

import gzip
import json
import os
import re
import shlex
import subprocess
import sys

import pytest
from manual import INDEX, PAGES, blocks
from quick_compile import UNOPTIMISED
from rts_folder import write_folder
from test_pypsa import OTHERS_WARNINGS, network
from test_unitcommitment_jl import instance

import ucjax
from ucjax.cli.arguments import parser
from ucjax.cli.main import main
from ucjax.formats.case_source import read_case
from ucjax.formats.csv_file import csv_text

# What the examples of each page must print.
PRINTED = {
    "README.md": ["563937."],
    "budgets.md": ["'used'"],
    "ev.md": ["commuters (V2G)"],
    "library.md": ["FEASIBLE 563937."],
    "prices.md": ["make_whole"],
    "proofs.md": ["OPTIMAL 563937."],
    "reserves.md": ["{'coal': 10.0, 'gas': 10.0, 'battery': 5.0} 20.0"],
    "tours.md": ["Spinning reserve is short"],
}
# The example of other_tools.md needs a network, and runs in test_pypsa.
WITH_PYTHON = [name for name in PAGES if blocks(name, "python") and name != "other_tools.md"]
FEW_ROUNDS = ["--rounds", "4"]  # only the exit status and the files are checked
FEW_SAMPLES = ["--sample", "12"]  # in place of the manual's thousands
HERE_DOCUMENT = re.compile(r"^cat > (\S+) <<END\n(.*?)^END$", re.M | re.S)


def commands(name):
    lines = "".join(blocks(name, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ucjax ")]


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_PYTHON)
def test_the_python_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    program = "\n".join(blocks(name, "python"))
    if "jax_num_cpu_devices" in program:  # which only a new process can set
        command = [sys.executable, "-c", program]
        shown = subprocess.check_output(command, env=os.environ | UNOPTIMISED, text=True)
    else:
        exec(program, {})
        shown = capsys.readouterr().out
    assert bool(shown) == ("print(" in program)
    assert "nan" not in shown
    assert [text for text in PRINTED.get(name, []) if text not in shown] == []
    assert (tmp_path / "day.html").exists() == ("day.html" in program)


def write_days(path):
    case = read_case("kazarlis10")
    series = {key: 3 * list(case[key]) for key in ("demand", "reserves")}
    path.write_text(json.dumps(case | series | {"time_periods": 72}))


def write_scenarios(path):
    demand = read_case("kazarlis10")["demand"]
    path.write_text(csv_text([["low", *(0.9 * x for x in demand)], ["usual", *demand]]))


def write_log(path):
    rows = [[f"2030-01-{day} 18:00", f"2030-01-{day + 1} 07:00", 9] for day in range(13, 27)]
    path.write_text(csv_text([["arrival", "departure", "kWh"], *rows]))


# The files that the manual's commands take for granted.
INPUTS = {
    "CASE": lambda path: path.write_text(json.dumps(read_case("kazarlis10"))),
    "RTS-GMLC": write_folder,
    "exported_folder": lambda path: network(0).export_to_csv_folder(path),
    "instance.json.gz": lambda x: x.write_bytes(gzip.compress(json.dumps(instance()).encode())),
    "log.csv": write_log,
    "scenarios.csv": write_scenarios,
    "year.json": write_days,
}


@pytest.mark.slow
@pytest.mark.filterwarnings(*OTHERS_WARNINGS)
@pytest.mark.parametrize("name", [name for name in PAGES if commands(name)])
def test_the_commands_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for file, text in HERE_DOCUMENT.findall("".join(blocks(name, "sh"))):
        (tmp_path / file).write_text(text)
    for command in commands(name):
        if {"--scheduler", "--coordinator"}.intersection(command):  # other tests have clusters
            continue
        for file in INPUTS.keys() & command:
            INPUTS[file](tmp_path / file)
        searches = command[0] in ("solve", "roll", "ev", "stochastic")
        shorter = FEW_SAMPLES * ("--sample" in command) + FEW_ROUNDS * searches
        assert main(command + shorter) == 0, command
        # A batch or a study exits with 0 even if some of its parts have no schedule.
        assert not re.search("infeasible|there is no schedule", capsys.readouterr().out), command
        for flag in {"--out", "--report", "--tables"}.intersection(command):
            assert (tmp_path / command[command.index(flag) + 1]).exists(), command


def test_every_command_shown_parses():
    shown = [command for name in PAGES for command in commands(name)]
    assert len(shown) > 15
    for command in shown:
        parser(None).parse_args(command)


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\((\w+\.md)", PAGES[INDEX].read_text()))
    assert listed == PAGES.keys() - {"README.md", INDEX}


def test_the_library_page_lists_every_public_name():
    table = PAGES["library.md"].read_text().partition("```")[0]
    assert set(ucjax.__all__) - set(re.findall(r"`(\w+)`", table)) == set()


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text()):
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
