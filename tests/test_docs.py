"""The manual's examples run, and its commands and links are real."""

import os
import re
import shlex
import subprocess
import sys

import pytest
from manual import PAGES, blocks
from quick_compile import UNOPTIMISED

from ucjax.cli.arguments import parser

# Each of these compiles the whole solve twice or more, which CI has no time for.
REFERENCE = {"batches.md", "learning.md", "library.md"}
TOURS = PAGES.keys() - REFERENCE - {"other_tools.md"}  # that one runs in test_pypsa


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in sorted(TOURS):
        exec("\n".join(blocks(name, "python")), {})
    shown = capsys.readouterr().out
    assert "Spinning reserve is short" in shown
    assert "commuters (V2G)" in shown
    assert (tmp_path / "day.html").exists()


@pytest.mark.skipif("UCJAX_SLOW_TESTS" not in os.environ, reason="set UCJAX_SLOW_TESTS to run it")
@pytest.mark.parametrize("name", sorted(REFERENCE))
def test_the_reference_examples_run(name):
    program = "\n".join(blocks(name, "python"))
    assert subprocess.check_output([sys.executable, "-c", program], env=os.environ | UNOPTIMISED)


def test_every_command_shown_parses():
    lines = [
        x
        for name in PAGES
        for block in blocks(name, "sh")
        for x in block.replace("\\\n", "").splitlines()
    ]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ucjax ")]
    assert len(commands) > 15
    for command in commands:
        parser(None).parse_args(command)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text()):
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
