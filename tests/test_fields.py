"""All that follows from the declarations of a case's fields.

`python tests/test_fields.py` renews the table of fields in `docs/library.md`.
"""

import dataclasses
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import jax
import numpy as np
import pytest
from manual import PAGES

import ucjax
from ucjax.formats import case_schema
from ucjax.formats.asset_groups import IS_DEMAND, IS_STORAGE
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.model.case import Case, Names
from ucjax.model.fields import GROUP_KEYS, declarations, declare, declared_values
from ucjax.model.quantities import QUANTITIES
from ucjax.model.shapes import in_periods, sizes_of
from ucjax.studies.rolling import windows

TABLE = re.compile(r"^\| Field \| Axes .*\n(\|.*\n)*", re.M)
UNIT = {
    "power_output_minimum": 0,
    "power_output_maximum": 100,
    "quadratic_production": {"quadratic": 0.1, "linear": 10, "constant": 5},
    "time_up_minimum": 1,
    "time_down_minimum": 1,
    "unit_on_t0": 1,
    "time_up_t0": 9,
    "time_down_t0": 0,
}
FLEET = {"charge_maximum": 5, "discharge_maximum": 4, "energy_maximum": 20, "energy_t0": 10}
# With as many units as periods, so that only a declaration can tell the two axes apart.
DOCUMENT = {
    "time_periods": 4,
    "period_minutes": 30,
    "demand": [10, 20, 30, 40],
    "thermal_generators": {
        "coal": UNIT | {"ramp_up_limit": 50, "startup": [{"lag": 1, "cost": 7}]},
        "gas": UNIT | {"power_output_maximum": [100, 90, 80, 70]},
        "oil": UNIT,
        "peat": UNIT,
    },
    "renewable_generators": {"wind": {"power_output_minimum": 0, "power_output_maximum": 8}},
    "ev_fleets": {"vans": FLEET | {"charge_efficiency": 0.9, "discharge_cost": 3, "vehicles": 50}},
}


def with_budgets(document=DOCUMENT, **budgets):
    return jax.device_get(build_case(document | {"budgets": budgets}))


def fields_by_path(kind=Case, path=""):
    for name, hint in typing.get_type_hints(kind).items():
        if name in declarations(kind):
            yield path + name, declarations(kind)[name]
        for inner in filter(dataclasses.is_dataclass, (hint, *typing.get_args(hint))):
            yield from fields_by_path(inner, f"{path}{name}.")


def default_in_words(field):
    if field.if_absent is None:
        return "`None`" if field.is_optional else "required"
    is_key = isinstance(field.if_absent, str)
    value = f"`{field.if_absent}`" if is_key else f"{field.if_absent:g}"
    return f"{value}, or `None`" if field.is_optional else value


def reference_table():
    rows = [("Field", "Axes", "Unit", "File key", "Default", "Meaning"), ("---",) * 6]
    for path, field in fields_by_path():
        axes = ", ".join(re.findall(r"\(T\)|\w", field.axes))
        keys = ", ".join(f"`{key}`" for key in field.file_keys)
        rows.append((f"`{path}`", axes, field.unit, keys, default_in_words(field), field.meaning))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def test_the_manual_has_the_declared_fields():
    shown = TABLE.search(PAGES["library.md"].read_text("utf-8"))[0]
    assert shown == reference_table(), "renew the table with: python tests/test_fields.py"


def test_every_array_of_a_case_is_declared_and_explained():
    case = with_budgets(co2={"per_mwh": {"coal": 1}, "maximum": 9})
    assert len(list(declared_values(case))) == len(jax.tree.leaves(case))
    for path, field in fields_by_path():
        assert field.meaning, path
        assert set(field.scales_with) <= QUANTITIES.keys(), path
        assert field.if_absent is not None or not field.is_filled_in, path
    assert list(declarations(ucjax.Scenarios)) == list(QUANTITIES)


def test_an_unknown_axis_is_refused():
    with pytest.raises(ValueError, match="expected axes among"):
        declare("NW")


def schema_within(hint):
    if hasattr(hint, "model_fields"):
        return hint
    return next(filter(None, map(schema_within, typing.get_args(hint))), None)


@pytest.mark.parametrize("part", ["", "shortfall_prices", *GROUP_KEYS.values()])
def test_the_declared_keys_are_those_of_the_schema(part):
    def part_of(path, field):
        if path == "fuels.emission_prices":
            return ""
        return GROUP_KEYS.get(field.axes[:1]) or path.rpartition(".")[0]

    fields = [field for path, field in fields_by_path() if part_of(path, field) == part]
    fields = [x for x in fields if x.name not in (IS_STORAGE, IS_DEMAND)]  # a file has groups
    keys = case_schema.CaseFile.model_fields
    static = {
        "": {"contingencies", "base_mva", "sites"},
        "ev_fleets": {"site"},  # reading makes a bus of a site
        "lines": {"from_bus", "to_bus", "reactance"},
        "interfaces": {"lines"},
        "reserve_products": {"direction"},
    }
    if part:
        keys, not_arrays = schema_within(keys[part].annotation).model_fields, {"name"}
    else:
        not_arrays = {"format_version", "description", "notes", "start_time", "time_periods"}
        not_arrays |= {"shortfall_prices", "storage", "flexible_demand", *GROUP_KEYS.values()}
    not_arrays |= static.get(part, set())
    assert {key for field in fields for key in field.file_keys} == keys.keys() - not_arrays
    for field in (field for field in fields if field.is_plain):
        is_required = field.if_absent is None and not field.is_optional
        is_required &= field.name != "demand"  # the buses may give it instead
        is_required &= field.name != "energy_t0"  # a cyclic store needs none
        assert keys[field.file_keys[0]].is_required() == is_required, field.name


NEW_FIELD = '    rainfall: Array = declare("FT", if_absent=2, padding=7, scales_with=_SIZE)\n'
USE_OF_THE_NEW_FIELD = f"""
import jax, ucjax
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.model.shapes import numbers_only
from ucjax.runtime.padding import padded
from ucjax.studies.rolling.windows import first_seam, window_of

fleets = {{"dam": {FLEET | {"rainfall": [1, 2, 3, 4]}}, "a": {FLEET}, "b": {FLEET}}}
case = jax.device_get(build_case({DOCUMENT} | {{"ev_fleets": fleets}}))
print(case.fleets.rainfall[:2].tolist())
print([fleet["rainfall"] for fleet in case_document(case)["ev_fleets"].values()])
print(window_of(case, 1, 2, first_seam(case)).fleets.rainfall[0].tolist())
print(padded(numbers_only(case)).fleets.rainfall[:, 0].tolist())
print(ucjax.Scenarios(fleet_size=[2, 1, 1]).apply(case).fleets.rainfall[0].tolist())
"""


def test_a_new_plain_field_needs_only_its_declaration(tmp_path):
    shutil.copytree(Path(ucjax.__file__).parent, tmp_path / "ucjax")
    source, neighbour = tmp_path / "ucjax/model/case.py", "    energy_t0: Array"
    source.write_text(source.read_text("utf-8").replace(neighbour, NEW_FIELD + neighbour), "utf-8")
    command = [sys.executable, "-c", USE_OF_THE_NEW_FIELD]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).splitlines() == [
        "[[1.0, 2.0, 3.0, 4.0], [2.0, 2.0, 2.0, 2.0]]",
        "[[1.0, 2.0, 3.0, 4.0], 2.0, 2.0]",
        "[2.0, 3.0]",
        "[1.0, 2.0, 2.0, 7.0]",
        "[2.0, 4.0, 6.0, 8.0]",
    ]


def test_the_declarations_and_the_quantities_need_no_jax():
    program = "import sys, ucjax.model.fields, ucjax.model.quantities; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_budgets_are_built_and_written():
    budgets = {
        "co2": {"per_mwh": {"coal": 1, "oil": 0.5, "wind": -2}, "maximum": 150},
        "cycling": {"per_mwh": {"vans": 3}, "minimum": 4},
    }
    case = with_budgets(**budgets)
    assert {name: x.tolist() for name, x in vars(case.budgets).items()} == {
        "thermal": [[1, 0, 0.5, 0], [0, 0, 0, 0]],
        "renewables": [[-2], [0]],
        "fleets": [[0], [3]],
        "minimum": [-np.inf, 4],
        "maximum": [150, np.inf],
    }
    assert case_document(case)["budgets"] == budgets
    assert case_document(case.replace(names=Names()))["budgets"]["budget 2"]["per_mwh"] == {
        "fleet 1": 3
    }
    sizes = {"T": 4, "N": 4, "R": 1, "F": 1, "S": 1, "K": 1, "B": 2}
    assert sizes_of(case) == sizes | dict.fromkeys("QUEZLXI", 0)


def test_a_budget_whose_weights_are_all_zero_is_written_with_one():
    budgets = {"idle": {"per_mwh": {"coal": 0}, "maximum": 1}}
    assert case_document(with_budgets(**budgets))["budgets"] == budgets


def test_the_keys_of_a_unit_keep_the_order_that_stored_windows_were_digested_in():
    document = case_document(build_case(DOCUMENT))
    assert list(document)[:4] == ["format_version", "time_periods", "period_minutes", "demand"]
    last = ["power_output_t0", "startup", "must_run", "ramp_up_limit"]
    assert list(document["thermal_generators"]["coal"]) == [*UNIT, *last]


def test_a_case_without_budgets_has_none():
    case = with_budgets()
    assert case.budgets is None
    assert sizes_of(case)["B"] == 0
    assert "budgets" not in case_document(case)


def test_a_weight_on_a_name_that_two_assets_share_is_not_written():
    case = with_budgets(co2={"per_mwh": {"coal": 1}, "maximum": 9})
    with pytest.raises(ucjax.InputError, match="more than one asset is named 'coal'"):
        case_document(case.replace(names=dataclasses.replace(case.names, fleets=("coal",))))


def test_only_time_axes_are_cut():
    case = with_budgets(co2={"per_mwh": {"oil": 1}, "maximum": 9})
    window = in_periods(case, slice(1, 3))
    assert sizes_of(window) == sizes_of(case) | {"T": 2}
    assert window.thermal.maximum[1].tolist() == [90, 80]
    assert window.thermal.minimum.shape == (4,)
    assert window.budgets.thermal.tolist() == [[0, 0, 1, 0]]


def test_a_scenario_changes_only_the_fields_that_declare_it():
    case = with_budgets(co2={"per_mwh": {"coal": 1, "vans": 1}, "maximum": 9})

    def changed(**scenario):
        varied = ucjax.Scenarios(**scenario).apply(case)
        pairs = zip(declared_values(case), declared_values(varied), strict=True)
        return {field.name for (old, field), (new, _) in pairs if not np.array_equal(old, new)}

    assert changed(fuel_price=[2, 1, 1, 1]) == {"cost_constant", "cost_quadratic", "cost_slopes"}
    assert changed(outage=[1, 0, 0, 0]) == {"on_t0", "time_t0", "time_down_minimum"}
    powers = {"charge_maximum", "discharge_maximum"}
    assert changed(fleet_availability=[[1, 0.5, 0, 1]]) == powers
    energies = {"energy_maximum", "energy_t0", "energy_final_minimum"}
    assert changed(fleet_size=[2]) == {*powers, *energies, "vehicles"}


def limits_of_window(case, first, periods, used, *, strict):
    seam = windows.first_seam(case)._replace(used=np.array(used, float))
    window = windows.window_of(case, first, periods, seam)
    shared = windows.with_budget_shares(window, case, first, seam, strict=strict)
    assert jax.tree.map(np.shape, shared) == jax.tree.map(np.shape, window)
    return np.column_stack([shared.budgets.minimum, shared.budgets.maximum])


def test_the_seam_adds_up_the_use_of_the_periods_kept():
    case = with_budgets(mix={"per_mwh": {"gas": 2, "wind": -1, "vans": 10}, "maximum": 99})
    kept = {
        "on": np.ones((4, 2)),
        "power": np.array([[9.0, 9], [3, 5], [9, 9], [9, 9]]),
        "renewable_power": np.array([[2.0, 4]]),
        "charge": np.array([[5.0, 0]]),
        "discharge": np.array([[0.0, 1]]),
    }
    seam = windows.first_seam(case)
    for first in (0, 2):
        seam = windows.next_seam(case, first, seam, kept, np.ones(4, bool))
    assert seam.used.tolist() == [2 * 0.5 * (2 * 8 - 6 + 10)]


@pytest.mark.parametrize(
    ("first", "strict", "expected"),
    [
        # The wind leaves the units 12, 22 and 32 MW.
        (1, True, [[-np.inf, 90 * 34 / 66], [18 * 34 / 66, np.inf]]),
        (1, False, [[-np.inf, 90], [-np.inf, np.inf]]),
        (2, True, [[-np.inf, 90], [18, np.inf]]),
        (2, False, [[-np.inf, 90], [18, np.inf]]),
    ],
)
def test_a_window_gets_its_part_of_what_is_left(first, strict, expected):
    case = with_budgets(
        cap={"per_mwh": {"coal": 1}, "maximum": 100},
        contract={"per_mwh": {"gas": 1}, "minimum": 20},
    )
    np.testing.assert_allclose(limits_of_window(case, first, 2, [10, 2], strict=strict), expected)


@pytest.mark.parametrize(
    ("demand", "share"),
    [([0, 0, 0, 0], 0.5), ([5, 5, -9, -9], 0.5), ([-5, 0, 9, 9], 0), ([9, 9, -5, 0], 1)],
)
def test_a_share_lies_between_nothing_and_all_whatever_the_demand(demand, share):
    case = with_budgets(DOCUMENT | {"demand": demand}, cap={"per_mwh": {"coal": 1}, "maximum": 100})
    assert limits_of_window(case, 0, 2, [0], strict=True).tolist() == [[-np.inf, 100 * share]]


def test_a_second_attempt_allows_what_negative_weights_can_make_good():
    case = with_budgets(
        offset={"per_mwh": {"coal": 1, "wind": -2}, "maximum": 0},
        cap_as_minimum={"per_mwh": {"gas": -1}, "minimum": -100},
    )
    # The wind can take back 2 x 8 MW in the last half hour.
    limits = limits_of_window(case, 1, 2, [3, -30], strict=False)
    assert limits.tolist() == [[-np.inf, 8 - 3], [-70, np.inf]]


def test_only_an_overdraft_from_rounding_is_forgiven():
    cap = {"per_mwh": {"coal": 1}, "maximum": 100}
    limits = limits_of_window(with_budgets(a=cap, b=cap), 2, 2, [100 + 1e-7, 101], strict=True)
    assert limits[:, 1].tolist() == [0, -1]


def test_a_window_without_budgets_stays_as_it_is():
    case = with_budgets()
    window = windows.window_of(case, 0, 2, seam := windows.first_seam(case))
    assert windows.with_budget_shares(window, case, 0, seam, strict=True) is window


if __name__ == "__main__":
    page = PAGES["library.md"]
    page.write_text(TABLE.sub(reference_table(), page.read_text("utf-8"), count=1), "utf-8")
