"""The best known costs, from `best_known.csv`; docs/benchmarks.md says where they come from."""

import csv
from pathlib import Path

with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as _file:
    _ROWS = list(csv.DictReader(_file))

BEST_COST = {row["case"]: float(row["best_cost"]) for row in _ROWS}
BEST_BOUND = {row["case"]: float(row["best_bound"]) for row in _ROWS if row["best_bound"]}
TUNED_ON = {row["case"] for row in _ROWS if row["tuned_on"] == "1"}
