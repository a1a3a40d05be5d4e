"""Fewer scenarios from many, beside a plain search through every choice."""

import itertools

import numpy as np
import pytest
from helpers import unit

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.studies.stochastic import reduction
from ucjax.studies.stochastic.reduction import reduced

FLEET = {"charge_maximum": 5, "discharge_maximum": 5, "energy_maximum": 9, "energy_t0": 0}
CASE = {
    "time_periods": 3,
    "demand": 50,
    "thermal_generators": {"a": unit(), "b": unit()},
    "renewable_generators": {"wind": {"power_output_minimum": 0, "power_output_maximum": 9}},
    "ev_fleets": {"cars": FLEET},
}


def drawn(seed, total):
    rng = np.random.default_rng(seed)
    demand, probabilities = rng.normal(50, 10, (total, 3)), rng.dirichlet(np.ones(total))
    return demand, probabilities, np.linalg.norm(demand[:, None] - demand, axis=2)


@pytest.mark.parametrize(
    ("seed", "total", "count"), [(0, 9, 1), (1, 9, 2), (2, 30, 8), (3, 600, 6)]
)
def test_no_exchange_gains_and_the_nearest_inherits(seed, total, count):
    demand, probabilities, distances = drawn(seed, total)
    kept, weights = reduced(CASE, {"demand": demand}, probabilities, count)
    assert kept.tolist() == sorted(set(kept))
    fixed = {demand.max(1).argmax()} if count > 1 else set()
    assert fixed <= set(kept)
    others = [{*kept} - {old} | {new} for old in set(kept) - fixed for new in range(total)]
    least = min(probabilities @ distances[:, list(rows)].min(1) for rows in others)
    assert probabilities @ distances[:, kept].min(1) == pytest.approx(least, rel=1e-5)
    heirs = distances[:, kept].argmin(1)
    np.testing.assert_allclose(weights, [probabilities[heirs == k].sum() for k in range(count)])


def test_without_exchanges_each_choice_is_the_best_next_one(monkeypatch):
    monkeypatch.setattr(reduction, "_EXCHANGE_WORK", 0)
    demand, probabilities, distances = drawn(4, 300)
    chosen, peak = [], demand.max(1).argmax()
    while len(chosen) < 7:
        left = [probabilities @ distances[:, [*chosen, x]].min(1) for x in range(300)]
        chosen.append(peak if len(chosen) == 1 else np.argmin(left))
    assert reduced(CASE, {"demand": demand}, probabilities, 7)[0].tolist() == sorted(chosen)


def test_it_is_near_the_best_of_all_subsets():
    ratios = []
    for seed in range(20):
        demand, probabilities, distances = drawn(seed, 11)
        kept, _ = reduced(CASE, {"demand": demand}, probabilities, 4)
        subsets = [x for x in itertools.combinations(range(11), 4) if demand.max(1).argmax() in x]
        left = {x: probabilities @ distances[:, x].min(1) for x in subsets}
        ratios.append(left[tuple(kept)] / min(left.values()))
    assert np.mean(ratios) < 1.05
    assert max(ratios) < 1.3


@pytest.mark.parametrize(
    ("field", "usual", "other"),
    [
        ("reserves", [1, 2, 3], [3, 2, 1]),
        ("renewable_maximum", [[1, 2, 3]], [[3, 2, 1]]),
        ("fuel_price", [1, 2], [2, 1]),
        ("outage", [0, 1], [1, 0]),
        ("outage_from", [2, 0], [3, 0]),
        ("fleet_size", [1], [2]),
        ("fleet_availability", [[1, 0, 1]], [[0, 1, 1]]),
    ],
)
def test_copies_are_merged_in_every_field(field, usual, other):
    scenarios = ucjax.Scenarios(**{field: [usual, usual, usual, other, other]})
    few, weights = ucjax.reduce_scenarios(build_case(CASE), scenarios, 2, [0.5, 0.1, 0.3, 0, 0.1])
    assert getattr(few, field).tolist() == [usual, other]
    np.testing.assert_allclose(weights, [0.9, 0.1])


def test_more_than_there_are_kinds_are_still_distinct_rows():
    kept, weights = reduced(CASE, {"demand": np.ones((5, 3))}, np.full(5, 0.2), 3)
    assert len(set(kept)) == 3
    assert weights.sum() == pytest.approx(1)
    assert weights.min() == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("count", "probabilities", "message"),
    [
        (0, None, "expected a count from 1 to 2"),
        (3, None, "cannot reduce 2 scenarios to 3"),
        (1.5, None, "count: expected a whole number"),
        (1, [0.5, 0.4], "add up to 0.9"),
    ],
)
def test_bad_requests_are_refused(count, probabilities, message):
    scenarios = ucjax.Scenarios(demand=np.ones((2, 3)))
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.reduce_scenarios(build_case(CASE), scenarios, count, probabilities)
