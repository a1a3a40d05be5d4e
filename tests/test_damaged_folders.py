"""Files that go missing or change after a run. Solving them again is in `test_batch_command`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import unit

import ucjax
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.results.batch_folder import BatchFolder
from ucjax.results.plan_folder import PlanFolder
from ucjax.results.tally import FIGURES
from ucjax.results.window_folder import Record, WindowFolder

STORED = Path(__file__).parent / "stored"
CASE = {"time_periods": 1, "thermal_generators": {"G": unit()}}


def chunk(*costs):
    digest = {key: [0] * len(costs) for key in FIGURES} | {"cost": list(costs)}
    digest |= {"status": ["feasible"] * len(costs), "periods_on": [1], "scenarios_on": [1]}
    return digest, [{"status": "feasible", "cost": cost} for cost in costs]


def batch_in(path):
    return BatchFolder(path, CASE, "abcde", schedules=True)


@pytest.fixture
def finished(tmp_path):
    with (folder := batch_in(tmp_path)).opened({}):
        for costs in ((1, 2), (3, 4), (5,)):
            folder.add(*chunk(*costs))
        folder.write_statistics()
    return tmp_path


def test_the_tables_follow_a_chunk_that_comes_out_otherwise(finished):
    (finished / "d.json").unlink()
    with (folder := batch_in(finished)).opened({}):
        assert (folder.missing_files, folder.incomplete) == ([finished / "d.json"], [range(2, 4)])
        folder.add(*chunk(30, 40), first=2)
        folder.write_statistics()
    batch = ucjax.load_result(finished)
    assert batch["scenarios"]["cost"] == [1, 2, 30, 40, 5]
    assert batch["statistics"]["cost_mean"] == 78 / 5
    with (folder := batch_in(finished)).opened({}):
        assert (folder.tally.count, folder.incomplete) == (5, [])


@pytest.mark.parametrize("text", ["", '{"status": "feasible", "cost": 7}\n'])
def test_a_changed_result_is_named_and_kept(finished, text):
    (finished / "c.json").write_text(text)
    with pytest.raises(ucjax.InputError, match=r"c\.json: was changed or is damaged"):
        batch_in(finished).opened({}).__enter__()
    assert (finished / "c.json").read_text() == text


def test_without_checksums_a_result_must_still_be_whole(finished):
    journal = finished / "progress" / "journal.jsonl"
    journal.write_text(journal.read_text().replace("checksums", "unknown"))
    (finished / "e.json").write_text('{"status": "feas')
    with pytest.raises(ucjax.InputError, match=r"^[^\n]*e\.json: was changed[^\n]*\nmove"):
        batch_in(finished).opened({}).__enter__()


def test_a_table_that_has_lost_rows_is_not_drawn(finished):
    rows = finished / "summary.csv"
    rows.write_text("".join(rows.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(ucjax.InputError, match=r"summary\.csv: has 4 rows"):
        ucjax.load_result(finished)


def test_a_folder_without_its_plan_is_no_batch(tmp_path):
    folder = shutil.copytree(STORED / "0.7.0" / "plan", tmp_path / "plan")
    (folder / "plan.json").unlink()
    with pytest.raises(ucjax.InputError, match=r"plan\.json: is missing"):
        ucjax.load_result(folder)


def test_a_plan_that_has_lost_its_table_is_made_again(tmp_path):
    scenarios = ScenarioSet(["a"], {"demand": np.ones((1, 1))})
    for cost in (1, 2):
        with (folder := PlanFolder(tmp_path, CASE, scenarios, schedules=True)).opened({}):
            folder.begin()
            folder.add(*chunk(cost))
            folder.write_plan({"status": "feasible"})
        assert f"a,feasible,{cost}," in (tmp_path / "summary.csv").read_text()
        (tmp_path / "summary.csv").unlink()


def test_windows_that_cannot_be_trusted_are_not_taken_up(tmp_path):
    record = Record({}, {}, {"gap": 0}, [])
    with WindowFolder.opened(tmp_path, CASE, {}) as folder:
        for number in range(3):
            folder.write(number, record)
        (tmp_path / "window-000002.json").write_text('{"format_ver')
        with pytest.raises(ucjax.InputError, match=r"000002\.json: is damaged; delete it"):
            folder.read(1)
        folder.write(1, record)
        assert [folder.read(number) for number in range(3)] == [record, record, None]
    (tmp_path / "roll.json").unlink()
    with pytest.raises(ucjax.InputError, match=r"has lost its roll\.json"):
        WindowFolder.opened(tmp_path, CASE, {}).__enter__()
