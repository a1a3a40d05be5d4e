"""The command that measures the benchmarks: its runs on toy rows, and its pages."""

import json
import math
import os
import time
from collections import Counter
from functools import partial

import numpy as np
import pytest
from measurements import pages, runner
from measurements.plan import TABLES
from measurements.stamp import stamp_of
from measurements.store import FAILED, ROOT, Record, read_record, record_path, write_record
from measurements.table import Row, Table
from measurements.wording import at_most

from ucjax.model.errors import InputError

PAGE = "a <!-- measured: toy -->old<!-- end -->\n<!-- measured: toy -->\nold\n<!-- end -->\n"


def test_the_pages_are_what_the_stored_rows_write():
    measured = pages.ready(ROOT, TABLES.values())
    texts = [page.read_text(encoding="utf-8") for page in pages.pages_of(ROOT)]
    for text in texts:
        assert pages.rewritten(text, measured) == text, "run scripts/measure.py --write"
    shown = Counter(match[2] for text in texts for match in pages.REGION.finditer(text))
    assert shown == Counter(region for table in TABLES.values() for region in table.regions)


@pytest.fixture
def root(tmp_path):
    (tmp_path / "ucjax").mkdir()
    (tmp_path / "ucjax" / "__init__.py").write_text('__version__ = "1.2"')
    (tmp_path / "ucjax" / "solver.py").write_text("x = 1")
    (tmp_path / "README.md").write_text(PAGE)
    return tmp_path


def toy(**rows):
    return Table("toy", rows, {"toy": lambda rows: f"sum {sum(x['x'] for x in rows.values())}"})


def gives(x, seconds=1):
    return Row(partial(dict, x=x), seconds)


def measure(root, table, seconds=math.inf, **options):
    return runner.Run(root, [root], time.monotonic() + seconds, **options).measure([table])


def store(root, name, rows):
    write_record(root, name, Record("1.2", stamp_of(root), rows))


def test_a_run_keeps_to_its_time_resumes_and_goes_on_after_a_failure(root):
    table = toy(long=gives(1, 600), broken=Row(partial(open, root / "gone"), 1), short=gives(2))
    assert not measure(root, table, seconds=300)
    cause = "FileNotFoundError: [Errno 2] No such file or directory: 'gone'"
    assert read_record(root, "toy").rows == {"broken": {FAILED: cause}, "short": {"x": 2}}
    assert pages.write_pages(root, [table]) == []

    table = toy(long=gives(1), broken=gives(4), short=gives(50))
    assert not measure(root, table)
    pages.write_pages(root, [table])
    page = (root / "README.md").read_text()
    assert page.startswith("a <!-- measured: toy -->sum 3 Of the 3 runs, 1 failed.<!-- end -->")
    assert f"broken (`{cause}`).\n\nsum 3\n\n*`measure.py toy`, on version 1.2 " in page

    assert measure(root, table, retries=True)
    pages.write_pages(root, [table])
    assert (root / "README.md").read_text().count("sum 7") == 2


def test_rows_of_other_code_or_another_machine_are_never_mixed(root, capsys):
    store(root, "toy", {"a": {"x": 1}})
    (root / "ucjax" / "solver.py").write_text('"""Only words."""\nx = 1  # changed')
    (root / "ucjax" / "__init__.py").write_text('__version__ = "1.3"')
    assert measure(root, toy(a=gives(5)))
    assert read_record(root, "toy") == Record("1.3", stamp_of(root), {"a": {"x": 1}})

    write_record(root, "toy", Record("1.3", stamp_of(root)._replace(machine="?"), {"a": {"x": 1}}))
    assert not measure(root, toy(a=gives(5), b=gives(6)))
    assert "another machine" in capsys.readouterr().out
    (root / "ucjax" / "solver.py").write_text("x = 2")
    assert not measure(root, toy(a=gives(5), b=gives(6)))
    assert "another source" in capsys.readouterr().out
    assert read_record(root, "toy").rows == {"a": {"x": 1}}

    assert measure(root, toy(b=gives(6)), is_afresh=True)
    assert read_record(root, "toy").rows == {"b": {"x": 6}}


def test_a_row_is_not_kept_if_the_code_changed_while_it_ran(root):
    with pytest.raises(InputError, match="the source changed during a"):
        measure(root, toy(a=Row(partial(os.remove, root / "ucjax" / "solver.py"), 1)))
    assert read_record(root, "toy").rows == {}


def test_a_row_that_hangs_has_failed(root, monkeypatch):
    monkeypatch.setattr(runner, "GRACE", 0)
    assert not measure(root, toy(a=Row(partial(time.sleep, 600), 0.01)))
    assert "had not ended" in read_record(root, "toy").rows["a"][FAILED]


def test_a_table_without_its_data_is_skipped(root, capsys):
    assert measure(root, toy(a=gives(1), b=Row(dict, 1, ("grid.json",))))
    assert "skipped, since no folder of --data has grid.json" in capsys.readouterr().out
    assert read_record(root, "toy").rows == {}


def test_an_infinite_cost_is_stored_as_strict_json(root):
    store(root, "toy", rows := {"a": {"costs": [math.inf, -math.inf, 0.5]}})
    json.loads(record_path(root, "toy").read_text(), parse_constant=pytest.fail)
    assert read_record(root, "toy").rows == rows


def written(root, name, rows, region):
    store(root, name, rows)
    page = f"<!-- measured: {region} -->\nold\n<!-- end -->"
    return pages.rewritten(page, pages.ready(root, [TABLES[name]]))


def race(limit, reached=None, schedules=()):
    ours = {"seconds": 10, "warm_seconds": 4, "megabytes": 500, "schedules": [[8, 101]]}
    peer = {"limit": limit, "reached": reached, "built": 3, "megabytes": 2000}
    return {"cost": 100, "ucjax": ours, "peer": peer | {"schedules": schedules}}


def test_races_are_written_once_each_family_has_one_and_say_where_the_peer_wins(root):
    rts, ca, ferc = list(TABLES["egret"].rows)[:3]
    rows = {rts: race(50, schedules=[[7, 120]]), ca: race(80, 42, [[42, 99]])}
    assert "\nold\n" in written(root, "egret", rows | {ferc: {FAILED: "lost"}}, "egret")
    rows[ferc] = race(250)
    text = written(root, "egret", rows, "egret")
    assert "is missed:** ca/2014-09-01_reserves_0 has 4.2.\n" in text
    assert "valid schedule sooner** on rts_gmlc/2020-02-09.\n" in text
    assert "ends cheaper** on ca/2014-09-01_reserves_0.\n" in text
    assert "It has 3 of 9 rows." in text
    headline = written(root, "egret", rows, "egret_headline")
    assert "more than 25 times as long on 1 `ferc` day, 4.2 times as long on 1 `ca`" in headline


@pytest.mark.parametrize(("seconds", "verdict"), [(110, "is met"), (120, "missed:** it has 12.0")])
def test_growth_is_judged_with_the_defaults_and_also_given_without_start_up(root, seconds, verdict):
    run = {"seconds": 10, "gap": 0.001, "megabytes": 1}
    small = {"cold": run, "warm": run, "equal_work": run}
    large = small | {"warm": run | {"seconds": seconds}, "equal_work": run | {"seconds": 94}}
    rows = {"1,000": small, "10,000": large, "start-up": {"seconds": 4}}
    assert verdict in (text := written(root, "growth", rows, "growth"))
    assert (
        "9.4 times for three rounds.\nWithout the 4.0 s of start-up, three rounds take 15.0" in text
    )
    assert "10,000 (`lost`)" in written(
        root, "growth", rows | {"10,000": {FAILED: "lost"}}, "growth"
    )


def test_the_learning_examples_say_when_they_tie_or_lose(root):
    costs, noise = np.full(4, 1000.0), np.array([30, -30, 10, -10])
    models = {"plain": costs + 100 + noise, "margin": costs, "regret": costs - 10 + noise}
    sweep = [[10, costs + 50 + noise / 10, 2], [20, costs, -1], [30, costs - 5 + noise, 0]]
    rows = {
        "forecaster": {name: [x.tolist(), 1] for name, x in models.items()},
        "battery": {"chosen": 20, "trials": [[size, x.tolist(), y] for size, x, y in sweep]},
        "multipliers": {x: [[1, 2, n]] for x, n in (("cold", 9), ("mean", 3), ("the network", 5))},
    }
    text = partial(written, root, "learning", rows)
    assert "-1.0%, which is 0.8 standard errors, so they tie." in text("forecaster")
    assert "is 30 MW, and not the chosen size.**\nThe chosen size ties with 30 MW," in text(
        "battery"
    )
    assert "points away from the cheapest at 10 MW." in text("battery")
    assert "share, mean is a better start" in text("multipliers")


def test_a_share_within_which_a_cost_lies_is_rounded_up():
    shares = (0.001371, 0.0012, 0.1172, 2.21e-5, 1e-9, -0.01)
    assert list(map(at_most, shares)) == ["0.14%", "0.12%", "12%", "0.0023%", "0.0001%", "0%"]
