"""The manual's examples run, and its commands and links are real."""

import re
import shlex

import pytest
from manual import PAGES, blocks

from ucjax.cli.arguments import parser

RUN_ELSEWHERE = "other_tools.md"  # beside the networks of test_pypsa


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in sorted(PAGES.keys() - {RUN_ELSEWHERE}):
        # JAX has started, so its devices can no longer be counted anew.
        exec(re.sub(".*jax_num_cpu_devices.*", "", "\n".join(blocks(name, "python"))), {})
    shown = capsys.readouterr().out
    assert "Spinning reserve is short" in shown
    assert "commuters (V2G)" in shown
    assert (tmp_path / "day.html").exists()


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
