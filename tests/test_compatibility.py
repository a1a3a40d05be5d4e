"""The promises to users of earlier releases. `stored/` holds files as those releases wrote them.

`stored/surface.txt` has a line for each released name, argument, field, flag and key. A release
adds lines, with `python tests/test_compatibility.py`, and never removes one.
"""

import dataclasses
import inspect
import json
import shutil
import typing
from importlib.resources import files
from pathlib import Path

import chex
import numpy as np
import pyarrow.parquet
import pytest

import ucjax
from ucjax.cli.arguments import parser
from ucjax.cli.main import main
from ucjax.formats.read_options import LOG_OPTIONS
from ucjax.model.case import Names
from ucjax.model.solution import Multipliers, ProductPrices, SystemPrices

STORED = Path(__file__).parent / "stored"
RELEASES = sorted(path for path in STORED.iterdir() if path.is_dir())


def lines_of_function(name, function):
    yield name
    for place, x in enumerate(inspect.signature(function).parameters.values()):
        kinds = {x.KEYWORD_ONLY: "by keyword", x.VAR_KEYWORD: "for any other keyword"}
        where = kinds.get(x.kind, f"in place {place}")
        yield f"{name}({x.name}) {where}{'' if x.default is x.empty else f' = {x.default!r}'}"


def lines_of_class(kind):
    yield kind.__name__
    if dataclasses.is_dataclass(kind):
        for name, hint in typing.get_type_hints(kind).items():
            if name.startswith("_"):
                continue
            yield f"{kind.__name__}.{name}"
            for inner in filter(dataclasses.is_dataclass, (hint, *typing.get_args(hint))):
                yield from lines_of_class(inner)
    for place, name in enumerate(getattr(kind, "_fields", ())):
        yield f"{kind.__name__}.{name} in place {place}"
    for name, member in inspect.getmembers(kind, lambda x: isinstance(x, property)):
        if not name.startswith("_") and member.fget.__module__.startswith("ucjax"):
            yield f"{kind.__name__}.{name}"
    for name, member in getattr(kind, "__members__", {}).items():
        yield f"{kind.__name__}.{name} = {member.value}"
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if not method.__module__.startswith("ucjax"):
            continue
        if name in ("__len__", "__getitem__", "__iter__"):
            yield f"{kind.__name__}.{name}"
        elif not name.startswith("_"):
            yield from lines_of_function(f"{kind.__name__}.{name}", method)


def lines_of_schema(place, schema, definitions):
    """The keys of a file, by their paths. `*` stands for any name or any entry of a list."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for key, inner in schema.get("properties", {}).items():
        yield f"{place} > {key}"
        yield from lines_of_schema(f"{place} > {key}", inner, definitions)
    for inner in filter(None, map(schema.get, ("additionalProperties", "items"))):
        if isinstance(inner, dict):
            yield from lines_of_schema(f"{place} > *", inner, definitions)
    for inner in schema.get("anyOf", ()):
        yield from lines_of_schema(place, inner, definitions)


def surface():
    for name in ucjax.__all__:
        if inspect.isclass(thing := getattr(ucjax, name)):
            yield from lines_of_class(thing)
        else:
            yield from lines_of_function(name, thing)
            if dataclasses.is_dataclass(returned := typing.get_type_hints(thing).get("return")):
                yield from lines_of_class(returned)
    yield from lines_of_function("Stepper", ucjax.Stepper)
    yield from (f"add_fleet({key}) by keyword" for key in LOG_OPTIONS)
    schema = json.loads((files("ucjax.data") / "case.schema.json").read_text())
    yield from lines_of_schema("case file", schema, schema["$defs"])
    for command, own in parser(None)._subparsers._group_actions[0].choices.items():
        for action in own._actions:
            for flag in action.option_strings or [action.metavar or action.dest]:
                default = "" if action.default is None else f" = {action.default}"
                yield f"ucjax {command} {flag}{default}"
                yield from (f"ucjax {command} {flag} {choice}" for choice in action.choices or ())


def test_the_public_surface_is_the_released_one():
    released, now = set((STORED / "surface.txt").read_text().splitlines()), set(surface())
    assert released - now == set(), "these were released, and must stay"
    assert now - released == set(), "these are new: pin them, if they are meant to be public"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_stored_cases_and_results_open_whole(release):
    stores = json.loads((release / "case.json").read_text()).get("storage", ())
    assert ucjax.load(release / "case.json").names.fleets == ("F1", *stores)
    assert main(["check", str(release / "case.json"), str(release / "result.json")]) == 0
    for path in (release / "result.json", *release.glob("study.json")):
        assert dict(ucjax.load_result(path)) == json.loads(path.read_text())


def test_stored_sessions_open_whole():
    case, result = (STORED / "0.8.0" / f"sessions_{kind}.json" for kind in ("case", "result"))
    assert ucjax.load(case).names.fleets == ("cars #1", "cars #2")
    assert main(["check", str(case), str(result)]) == 0
    assert dict(ucjax.load_result(result)) == json.loads(result.read_text())


@pytest.mark.parametrize("tables", ["grid.xlsx", "grid"])
def test_stored_tables_open_as_the_case_that_they_were_written_from(tables):
    source = STORED / "0.8.0"
    case = ucjax.load(source / "grid.json")
    assert all(x is not None for x in (case.lines, case.fuels, case.reserve_products))
    chex.assert_trees_all_equal(ucjax.load(source / tables), case)


def test_a_training_set_is_still_written_as_the_stored_one(tmp_path):
    """ucjax never reads one, but users' programs do. So the same outcomes must give the same."""
    source = STORED / "0.8.0"
    with np.load(source / "training.npz") as file:
        stored = dict(file)
    left = dict(stored)

    def part(name):
        keys = [key for key in left if key.startswith(f"{name}_")]
        return {key.removeprefix(f"{name}_"): left.pop(key) for key in keys}

    outcomes = ucjax.Outcomes(
        names=Names(**{group: tuple(x.tolist()) for group, x in part("names").items()}),
        scenarios=ucjax.Scenarios(**part("scenarios")),
        prices=SystemPrices(**part("prices")),
        multipliers=Multipliers(**part("multipliers")),
        reserve_products=ProductPrices(**part("reserve_products")),
        **left,
    )
    for name in ("training.npz", "training.parquet"):
        outcomes.save(tmp_path / name)
    with np.load(tmp_path / "training.npz") as written:
        for key, values in stored.items():
            np.testing.assert_array_equal(written[key], values, strict=True)
    old, new = (pyarrow.parquet.read_table(x / "training.parquet") for x in (source, tmp_path))
    assert new.select(old.column_names).equals(old)
    assert new.schema.metadata[b"names"] == old.schema.metadata[b"names"]


@pytest.mark.parametrize("release", ["0.2.0", "0.9.0"])
def test_a_stored_batch_is_taken_up_with_nothing_lost(release, tmp_path):
    source, folder = STORED / release, tmp_path / "batch"
    shutil.copytree(source / "batch", folder)
    for table in folder.glob("*.csv"):
        table.unlink()
    flags = ["--sample", "3", "--rounds", "3", "--schedules", "--out", str(folder)]
    assert main(["batch", str(source / "case.json"), *flags]) == 0
    for file in (source / "batch").glob("*.*"):
        assert (folder / file.name).read_text() == file.read_text()
    assert ucjax.load_result(folder).frames()["scenarios"].scenario.tolist() == [
        f"sample-{n}" for n in (1, 2, 3)
    ]


def test_a_stored_plan_opens_whole(tmp_path):
    folder = shutil.copytree(STORED / "0.7.0" / "plan", tmp_path / "plan")
    stored, case = json.loads((folder / "plan.json").read_text()), STORED / "0.7.0" / "case.json"
    assert dict(ucjax.load_result(folder / "plan.json")) == stored
    assert ucjax.load_result(folder).frames()["scenarios"].cost.mean() == pytest.approx(
        stored["cost"]
    )
    assert main(["report", str(folder), "--out", str(tmp_path / "plan.html")]) == 0
    assert "Was it worth it?" in (tmp_path / "plan.html").read_text()
    assert list(stored["thermal_generators"]) == list(ucjax.load(case).names.thermal)


def test_a_stored_roll_is_taken_up_with_nothing_lost(tmp_path):
    """The folder holds two windows of three. The stored result is that of all three."""
    source = STORED / "0.3.1"
    folder, stored = (
        shutil.copytree(source / "windows", tmp_path / "windows"),
        source / "result.json",
    )
    case, out = ucjax.load(source / "case.json"), tmp_path / "result.json"
    hours = float(case.period_hours)
    new = ucjax.solve_rolling(case, window=8 * hours, step=3 * hours, rounds=12, folder=folder)
    old = ucjax.load_result(stored)
    for file in (source / "windows").iterdir():
        assert (folder / file.name).read_text() == file.read_text()
    assert (folder / "window-000003.json").exists()
    assert new["windows"][:2] == old["windows"][:2]
    for name, entry in old["thermal_generators"].items():
        assert new["thermal_generators"][name]["power"][:6] == entry["power"][:6]
    assert new["cost"] <= 1.003 * old["cost"]
    out.write_text(json.dumps(dict(new)))
    assert main(["check", str(source / "case.json"), str(out)]) == 0


if __name__ == "__main__":
    pinned = STORED / "surface.txt"
    pinned.write_text("\n".join(sorted({*pinned.read_text().splitlines(), *surface()})) + "\n")
