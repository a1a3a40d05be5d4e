"""The quick tier, which is every test without the mark `slow`, reaches every package."""

import importlib
from pathlib import Path

import pytest

import ucjax

# For each package, a quick test that checks its work.
CHECKED_BY = {
    "audit": "test_audit.test_a_tighter_case_names_the_broken_rule",
    "certify": "test_library.test_a_loose_gap_stops_early_and_is_optimal",
    "cli": "test_cli.test_main_job_shows_and_writes_a_schedule",
    "data": "test_json_schemas.test_the_shipped_schema_is_current",
    "dispatch": "test_dispatch.test_shortage_surplus_and_missing_reserve_are_measured",
    "dual": "test_dual.test_the_subgradient_is_the_slope_of_the_dual",
    "formats": "test_session_log.test_every_saved_form_is_the_same_log",
    "model": "test_padding.test_what_is_added_is_inert",
    "numerics": "test_dispatch.test_chains_match_dense_algebra",
    "proof": "test_proof.test_a_proof_improves_the_schedule_and_its_prices_follow",
    "report": "test_report.test_tables_are_tidy_and_the_same_as_frames",
    "results": "test_prices.test_both_prices_against_their_lp",
    "runtime": "test_program_cache.test_only_the_same_program_is_found",
    "search": "test_library.test_history_leads_to_the_result",
    "stochastic": "test_stochastic.test_the_plan_is_the_best_of_all",
    "studies": "test_compatibility.test_a_stored_roll_is_taken_up_with_nothing_lost",
    "subproblems": "test_unit_dp.test_best_schedule_is_the_cheapest_of_all",
}
PACKAGES = sorted(x.parent.name for x in Path(ucjax.__file__).parent.glob("*/__init__.py"))


def marks_of(holder):
    marks = getattr(holder, "pytestmark", [])
    return [mark.name for mark in (marks if isinstance(marks, list) else [marks])]


@pytest.mark.parametrize("package", PACKAGES)
def test_each_package_has_a_quick_test(package):
    file, name = CHECKED_BY[package].split(".")
    module = importlib.import_module(file)
    assert "slow" not in marks_of(module) + marks_of(getattr(module, name))
