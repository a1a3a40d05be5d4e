"""The study's own parts, on the quick engine."""

import numpy as np
import paper_study
import pytest
from paper_figures import draw_all


@pytest.fixture(scope="module")
def run():
    return paper_study.run_once("paper", "gs", 0)


def test_hourly_values_add_up(run):
    assert sum(run["newton_costs"]) == pytest.approx(run["cost"])
    assert 0.98 * run["cost"] < run["bound"] < run["cost"]


def test_cuckoo_dispatch_comes_close_to_the_optimum_from_above(run):
    excess = np.subtract(run["cuckoo_costs"], run["newton_costs"])
    assert excess.min() > -1e-4
    assert excess.sum() < 1e-3 * run["cost"]


def test_table_and_figures(run, tmp_path):
    runs = {day: {"csa": [run], "gs": [run]} for day in paper_study.DAYS}
    assert paper_study.table(runs).count(f"{run['cost']:,.2f}") == 4
    draw_all(runs, tmp_path)
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG"] * 3
