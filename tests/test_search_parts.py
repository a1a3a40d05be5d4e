"""The parts of the schedule search, each on its own."""

import dataclasses
import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import switching_cost
from milp import Model, commitment_of
from random_cases import budget_case, random_case

from ucjax.dispatch.answer import unsolved
from ucjax.dispatch.continuous import optimise
from ucjax.dispatch.prices import with_least_reserve_price
from ucjax.dual.merit_order import merit_order
from ucjax.formats.build_case import build_case
from ucjax.model.problem import prepare
from ucjax.model.settings import DispatchSettings, SearchSettings
from ucjax.model.shapes import numbers_only
from ucjax.numerics import draws
from ucjax.search import flight, surrogate, switching
from ucjax.search.cuts import cut_prices, cuts_at
from ucjax.search.nests import Judge, Nest, better_of
from ucjax.search.price_grid import Anchors, trial_prices
from ucjax.search.proposal import weighted_sample
from ucjax.search.switching import estimate, offers_of, on_costs
from ucjax.subproblems.unit_dp import switching_costs

UNITS, PERIODS, SEEDS = 8, 9, range(4)
SETTINGS = SearchSettings()
HARSH = np.float32(1e5)  # a penalty over every price of a shortfall here


def priced(seed, unserved, reserve):
    """At 28, shedding load competes with the units."""
    prices = {"unserved": unserved, "surplus": 40, "reserve": reserve}
    return random_case(seed, UNITS, PERIODS) | {"shortfall_prices": prices}


KINDS = {
    "plain": lambda seed: random_case(seed, UNITS, PERIODS),
    "cheap reserve": lambda seed: priced(seed, 300, 6),
    "cheap load": lambda seed: priced(seed, 28, 500),
    "cheap load and reserve": lambda seed: priced(seed, 28, 6),
    "ramps": lambda seed: random_case(seed, UNITS, PERIODS, ramps=True),
    "fleets": lambda seed: random_case(seed, UNITS, PERIODS, fleets=2),
    "budget": lambda seed: budget_case(seed, UNITS, PERIODS),
}


@jax.jit
def dispatched(problem, on):
    """With the fleets' modes open, as the surrogate has them."""
    modes, scale = unsolved(problem, on).modes, merit_order(problem)[1]
    found = optimise(problem, on, modes, scale, DispatchSettings())
    return with_least_reserve_price(problem, found)


def built(problem, reference, other_prices, chosen=None, settings=SETTINGS):
    """Ramps are not stretched, and fleets may move by a tenth of their range."""
    chosen = jnp.arange(UNITS) if chosen is None else chosen
    freedom = surrogate.Freedom(chosen, jnp.zeros(()), jnp.full((), 0.1))
    scale = merit_order(problem)[1]
    return surrogate.build(problem, reference, freedom, other_prices, scale, settings)


@jax.jit
def offers_at(problem, reference, other_prices, chosen=None):
    model, constant = built(problem, reference, other_prices, chosen)
    return offers_of(model), constant.sum()


@jax.jit
def fine_offers_at(problem, reference, other_prices):
    fine = dataclasses.replace(SETTINGS, trial_prices=100)
    return offers_of(built(problem, reference, other_prices, settings=fine)[0])


estimates = jax.jit(jax.vmap(estimate, (None, 0, None)))
prepared = jax.jit(prepare)


class System:
    """A case about its optimal commitment, and the commitments that differ in one unit's window."""

    def __init__(self, kind, seed):
        self.document = KINDS[kind](seed)
        best = Model(self.document).solve(gap=1e-3).result
        self.on = np.array(list(commitment_of(best).values())).T > 0.5
        self.problem = prepared(numbers_only(build_case(self.document)))
        self.reference = dispatched(self.problem, self.on)
        assert self.reference.is_valid
        self.other_prices = self.problem.coupling.others(self.reference.prices.rows)
        self.offers, self.constant = offers_at(self.problem, self.reference, self.other_prices)

    def start_costs(self, on):
        units = self.document["thermal_generators"].values()
        return sum(map(switching_cost, units, on.T.astype(int).tolist()))

    @functools.cached_property
    def neighbours(self):
        """The reference, then 40 others that keep the units' rules."""
        found = {}
        for unit, first, length in itertools.product(range(UNITS), range(PERIODS), range(1, 10)):
            on = self.on.copy()
            on[first : first + length, unit] = ~on[first, unit]
            if np.isfinite(self.start_costs(on)):
                found[on.tobytes()] = on
        others = np.random.default_rng(0).permutation(np.array(list(found.values())))
        return np.concatenate([self.on[None], others[:40]])

    @functools.cached_property
    def true_costs(self):
        """Of running each neighbour; infinite where it has no valid dispatch."""
        costs = [float(dispatched(self.problem, on).cost) for on in self.neighbours]
        return np.array(costs) - [self.start_costs(on) for on in self.neighbours]

    def predicted(self, offers=None):
        """Each neighbour's running cost and shortfall."""
        costs, shortfalls = estimates(offers or self.offers, self.neighbours, HARSH)
        return np.sum(np.float64(costs), 1), np.sum(np.float64(shortfalls), 1)


system = functools.cache(System)


def assert_is_exact_but_for_the_grid(near, usual_share):
    """A fine grid leaves only rounding, so the rest of the error is the usual grid's."""
    true, is_valid = near.true_costs, np.isfinite(near.true_costs)
    fine = fine_offers_at(near.problem, near.reference, near.other_prices)
    # In each period, so much of a priced shortfall counts as rounding.
    unserved_price = near.document.get("shortfall_prices", {}).get("unserved", 0)
    forgiven = PERIODS * near.offers.surrogate.rounding * unserved_price
    for offers, share in ((fine, 1e-5), (near.offers, usual_share)):
        cost, shortfall = near.predicted(offers)
        cost = cost + HARSH * shortfall
        error = (cost - cost[0] - (true - true[0]))[is_valid]
        assert np.abs(error).max() < share * true[0] + forgiven


@pytest.mark.parametrize("seed", SEEDS)
def test_without_links_in_time_the_predicted_cost_is_nearly_exact(seed):
    near = system("plain", seed)
    shortfall, true = near.predicted()[1], near.true_costs
    is_valid = np.isfinite(true)
    assert 10 < is_valid.sum() < len(true)
    np.testing.assert_array_equal(shortfall == 0, is_valid)
    assert_is_exact_but_for_the_grid(near, 3e-4)  # measured: 2.1e-4


@pytest.mark.parametrize("seed", SEEDS)
def test_the_predicted_shortfall_is_the_missing_capacity(seed):
    near = system("plain", seed)
    document, on = near.document, np.random.default_rng(seed).random((41, PERIODS, UNITS))
    on = on < np.linspace(0, 1.2, 41)[:, None, None]
    units, wind = document["thermal_generators"].values(), document["renewable_generators"]["wind"]
    least, most = (on @ [x[f"power_output_{end}"] for x in units] for end in ("minimum", "maximum"))
    load = np.multiply(document["demand"], 1 + document["loss_fraction"])
    thermal = np.maximum(load - wind["power_output_maximum"], least)
    missing = np.maximum(thermal + document["reserves"] - most, 0)
    surplus = np.maximum(least + wind["power_output_minimum"] - load, 0)
    assert (missing > 0).any()
    np.testing.assert_allclose(estimates(near.offers, on, HARSH)[1], missing + surplus, atol=0.01)


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.parametrize("kind", ["cheap reserve", "cheap load"])
def test_a_priced_shortfall_is_predicted_at_its_price(kind, seed):
    near = system(kind, seed)
    assert np.isfinite(near.true_costs).all()
    slack = np.array([dispatched(near.problem, on).x.slack for on in near.neighbours])
    assert (slack * near.problem.coupling.rows.slack_price).max() > 100
    assert_is_exact_but_for_the_grid(near, 6e-4)  # measured: 4.9e-4


@pytest.mark.parametrize("seed", [1, 3])
def test_reserve_that_is_cheaper_to_miss_than_to_make_room_for_is_overstated(seed):
    """The surrogate holds all the reserve that it can, so it errs on the dear side."""
    near = system("cheap load and reserve", seed)
    offers, constant = offers_at(near.problem, near.reference, near.other_prices, np.arange(8))
    cost, shortfall = near.predicted(offers)
    excess = (cost + constant + HARSH * shortfall) / near.true_costs - 1
    assert -6e-4 < excess.min() <= excess.max() < 0.02


def test_units_that_may_not_switch_still_count():
    near, chosen = system("plain", 0), np.array([6, 1, 4, 3])
    offers, constant = offers_at(near.problem, near.reference, near.other_prices, chosen)
    on = np.repeat(near.on[None], 41, 0)
    on[:, :, chosen] = near.neighbours[:, :, chosen]
    is_neighbour = (on == near.neighbours).all((1, 2)) & np.isfinite(near.true_costs)
    assert is_neighbour.sum() > 5
    cost = np.sum(np.float64(estimates(offers, on[:, :, chosen], HARSH)[0]), 1) + constant
    np.testing.assert_allclose(cost[is_neighbour], near.true_costs[is_neighbour], rtol=1e-4)


@pytest.mark.parametrize(("kind", "median_error"), [("ramps", 1.5e-3), ("fleets", 5e-5)])
def test_with_links_in_time_the_predicted_change_follows_the_true_one(kind, median_error):
    """Measured with ramps, and with fleets: correlations of 0.993 and 0.9996, and median errors of
    1.1e-3 and 2.1e-5 of the cost, where the median change is about 1e-2."""
    predicted, true, has_shortfall, is_valid = [], [], [], []
    for seed in SEEDS:
        near = system(kind, seed)
        (cost, shortfall), costs = near.predicted(), near.true_costs
        assert shortfall[0] == 0
        predicted += list((cost[1:] - cost[0]) / costs[0])
        true += list((costs[1:] - costs[0]) / costs[0])
        has_shortfall += list(shortfall[1:] > 0)
        is_valid += list(np.isfinite(costs[1:]))
    predicted, true, has_shortfall, is_valid = map(
        np.array, (predicted, true, has_shortfall, is_valid)
    )
    both = is_valid & ~has_shortfall
    error = np.abs(predicted - true)[both]
    correlation = np.corrcoef(predicted[both], true[both])[0, 1]
    assert both.sum() > 50
    assert correlation > 0.99
    assert np.median(error) < median_error
    assert (is_valid == has_shortfall).mean() < 0.05


@pytest.mark.parametrize("penalty", [10, 600])
@pytest.mark.parametrize("kind", ["plain", "cheap reserve", "cheap load", "fleets", "ramps"])
def test_the_cost_of_being_on_is_a_difference_of_two_estimates(kind, penalty):
    """With ramps it depends on the place in a run, which the next periods' commitment sets."""
    near, penalty = system(kind, 1), np.float32(penalty)
    found = jax.jit(on_costs, static_argnums=3)(near.offers, near.on, penalty, 0)
    cells = list(itertools.product(range(1, PERIODS - 1), range(UNITS)))
    pairs = np.tile(near.on, (len(cells), 2, 1, 1))
    for pair, (period, unit) in zip(pairs, cells, strict=True):
        pair[:, period, unit] = False, True
    for position, neighbours in zip(found, [(1, 1), (0, 1), (1, 0), (0, 0)], strict=True):
        for pair, (period, unit) in zip(pairs, cells, strict=True):
            pair[:, [period - 1, period + 1], unit] = neighbours
        cost, shortfall = estimates(near.offers, pairs.reshape(-1, PERIODS, UNITS), penalty)
        total = (np.float64(cost) + penalty * np.float64(shortfall)).reshape(-1, 2, PERIODS)
        expected = [x[1, t] - x[0, t] for x, (t, _) in zip(total, cells, strict=True)]
        np.testing.assert_allclose(np.ravel(position[1:-1]), expected, rtol=1e-4, atol=0.5)


def test_a_slow_unit_pays_for_the_later_periods_of_its_ramp():
    near, costs = system("ramps", 1), jax.jit(on_costs, static_argnums=3)
    plain, longer = (costs(near.offers, near.on, np.float32(600), memory) for memory in (0, 2))
    np.testing.assert_allclose(longer.middle, plain.middle, rtol=1e-5)
    for extra in (longer.first - plain.first, longer.last - plain.last):
        assert extra.min() > -0.01
        assert extra.max() > 1


@pytest.mark.parametrize("seed", SEEDS)
def test_each_cut_understates_the_cost_and_their_greatest_is_close(seed):
    near = system("budget", seed)
    true, is_valid = near.true_costs, np.isfinite(near.true_costs)
    assert is_valid.sum() > 5
    cuts = []
    for price in (near.other_prices[0], 0, *-np.geomspace(2, 200, 20)):
        offers, constant = offers_at(near.problem, near.reference, np.array([price], float))
        cuts.append(near.predicted(offers)[0] + float(constant))
    shares = np.array(cuts)[:, is_valid] / true[is_valid] - 1
    assert shares.max() < 1e-5
    assert shares[0, 0] > -1e-5  # exact at the reference
    assert np.median(shares.max(0)) > -1e-3


def test_cuts_that_are_built_together_keep_their_differences():
    near, prices = system("budget", 0), np.array([[-20.0], [0], [-60]])

    @jax.jit
    def totals(problem, reference, on):
        cuts = cuts_at(prices, functools.partial(built, problem, reference))
        return cuts.estimate(on, HARSH)[0].sum(1) + cuts.constants

    apart = [offers_at(near.problem, near.reference, price) for price in prices]
    expected = np.array([near.predicted(offers)[0][1] + constant for offers, constant in apart])
    found = totals(near.problem, near.reference, near.neighbours[1])
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.5)


@pytest.mark.parametrize("known", [[-30.0, -5.0], [0.0, -5.0], [-1e9, 3.0], [0.0, 0.0]])
def test_the_prices_of_cuts_are_admissible_and_moderate(known):
    """A cap's row has a price of at most 0. At any other, a cut would not understate the cost."""
    problem, scale = system("budget", 0).problem, 20.0
    uniform = np.random.default_rng(0).uniform(0.01, 0.99, (2, len(SETTINGS.cut_spreads), 1))
    known = jnp.array(known)[:, None]
    box = tuple(map(problem.coupling.others, problem.coupling.rows.price_box()))
    prices = np.ravel(cut_prices(box, known, jnp.array([-12.0]), scale, uniform, SETTINGS))
    assert (prices <= 0).all()
    assert (prices >= -SETTINGS.most_cut_price * scale).all()
    assert prices[0] == pytest.approx(max(float(known[0, 0]), -SETTINGS.most_cut_price * scale))
    assert len(set(prices)) > len(SETTINGS.cut_spreads)


def grid_for(supply, profit, anchors, count):
    anchors = Anchors(*(jnp.array([x], float) for x in anchors))
    prices, (squares,) = trial_prices(
        lambda price: (supply(price), profit(price), price**2), anchors, 10.0, count
    )
    np.testing.assert_allclose(squares, prices**2)  # further series stay beside their prices
    assert (np.diff(prices[:, 0]) >= 0).all()
    assert set(np.ravel(anchors)) <= set(np.ravel(prices))
    return np.ravel(prices)


def test_the_price_grid_finds_every_step_of_a_supply_curve():
    steps, sizes = np.array([7.0, 18, 19, 33, 80]), np.array([50.0, 20, 5, 40, 10])
    prices = grid_for(
        lambda price: (sizes * (price[:, None] > steps)).sum(1),
        lambda price: (sizes * jnp.maximum(price[:, None] - steps, 0)).sum(1),
        (0, 20, 25, 100),
        16,
    )
    np.testing.assert_allclose(np.abs(prices[:, None] - steps).min(0), 0, atol=1e-9)


def test_the_price_grid_is_finest_near_the_reference():
    prices = grid_for(lambda price: 10 * price, lambda price: 5 * price**2, (0, 30, 30, 100), 20)
    distinct = np.unique(prices)
    widths, place = np.diff(distinct), np.searchsorted(distinct, 30)
    assert len(distinct) == 19
    assert widths[place - 1 : place + 1].max() < min(widths[0], widths[-1]) / 5


def some_flights(count, seed=0):
    shape = (count, flight.draws_per_flight(UNITS, SETTINGS))
    return flight.flight_draws(draws.uniform_draws(draws.key_of(seed, 0), shape)[0], SETTINGS)


def perturbed(on, on_t0, weight, flights):
    return np.array(
        jax.jit(jax.vmap(flight.perturbation, (None, None, None, 0)))(on, on_t0, weight, flights)
    )


@pytest.mark.parametrize("is_on", [True, False])
def test_a_perturbation_forces_a_window_about_its_cell_the_other_way(is_on):
    on, weight = np.full((PERIODS, UNITS), is_on), np.zeros((PERIODS, UNITS), np.float32)
    weight[4, 2] = 1
    flights = some_flights(3)
    lengths = np.broadcast_to(np.float32([[1.5], [2.5]]), flights.lengths.shape)
    flights = flights._replace(perturbations=jnp.arange(3.0), lengths=lengths)
    expected = np.zeros((3, PERIODS, UNITS))
    expected[1:, 3:7, 2] = 1 if is_on else -1
    np.testing.assert_array_equal(perturbed(on, on[0], weight, flights), expected)


def test_perturbations_land_in_proportion_to_the_weights():
    on, count = np.ones((PERIODS, UNITS), bool), 20_000
    weight = np.random.default_rng(0).choice(np.float32([0, 1, 4]), on.shape)
    flights = some_flights(count)
    flights = flights._replace(perturbations=jnp.ones(count), lengths=0 * flights.lengths)
    hits, expected = perturbed(on, on[0], weight, flights).sum(0), count * weight / weight.sum()
    assert hits.sum() == count
    assert (np.abs(hits - expected) <= 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("has_ramps", [False, True])
def test_movers_never_meet_and_the_best_one_always_moves(has_ramps):
    rng = np.random.default_rng(0)
    changes = rng.random((200, PERIODS, UNITS)) < 0.15
    savings = rng.choice(np.float32([0, 1, 1, 2, 3]), (200, UNITS))  # with ties
    found = np.array(
        jax.vmap(functools.partial(switching.movers, has_ramps=has_ramps))(changes, savings)
    )
    assert found.sum(1).max() > 2
    for change, saving, moves in zip(changes, savings, found, strict=True):
        periods = [np.flatnonzero(x) for x in change.T]
        for unit in range(UNITS):
            rivals = [
                other
                for other in range(UNITS)
                if (np.abs(periods[unit][:, None] - periods[other]) <= 2 * has_ramps).any()
            ]
            is_best = all((saving[other], other) <= (saving[unit], unit) for other in rivals)
            assert moves[unit] == (saving[unit] > 0 and is_best)


@jax.jit
def flown(problem, offers, starts, flights):
    scale, weight = (
        merit_order(problem)[1].astype(jnp.float32),
        jnp.ones(starts.shape[1:], "float32"),
    )
    return jax.vmap(lambda on, own: flight.fly(offers, on, weight, scale, own, SETTINGS))(
        starts, flights
    )


@pytest.mark.parametrize("kind", ["plain", "ramps"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_flight_keeps_the_rules_of_every_unit(kind, seed):
    near = system(kind, seed)
    ends = np.array(flown(near.problem, near.offers, near.neighbours, some_flights(41, seed)))
    assert (ends != near.neighbours).any((1, 2)).mean() > 0.5
    assert np.isfinite([near.start_costs(on) for on in ends]).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_calm_flight_only_descends(seed):
    """No perturbation, no noise if there is any, and a shortfall that is dear from the start."""
    near, flights = system("plain", seed), some_flights(41)
    calm = jax.tree.map(jnp.zeros_like, flights)
    calm = calm._replace(penalty=1e3 + 0 * flights.penalty, responses=flights.responses)
    ends = np.array(flown(near.problem, near.offers, near.neighbours, calm))
    before, after = (
        np.array([float(dispatched(near.problem, on).cost) for on in x])
        for x in (near.neighbours, ends)
    )
    is_valid = np.isfinite(before)
    assert (after <= before * (1 + 1e-5))[is_valid].all()
    assert (after < before * (1 - 1e-5))[is_valid].mean() > 0.7


def test_a_stretch_answers_for_what_it_does_to_later_periods():
    """A slow unit that starts later saves at first, and then cannot reach the peak."""
    near = system("plain", 0)
    differs = (near.neighbours != near.on).any(2)
    new_on = near.neighbours[np.flatnonzero(differs.any(1) & ~differs[:, -3:].any(1))[0]]
    rules = near.problem.units.rules
    old, new = (
        Nest(on, np.zeros((1, PERIODS)), switching_costs(rules, on).sum(1), np.zeros(PERIODS))
        for on in (near.on, new_on)
    )
    new.running_cost[0, (new_on != near.on).any(1)] = -1e6
    judge = Judge(rules, 1.0, np.zeros(1))
    np.testing.assert_array_equal(better_of(judge, old, new).on, new_on)
    new.running_cost[0, -1] = 1e8
    np.testing.assert_array_equal(better_of(judge, old, new).on, near.on)


def random_nests(rng, near, cuts):
    """Two commitments that keep the rules, with made-up costs that differ where they do."""
    old = near.neighbours[rng.integers(41)]
    new = old.copy()
    for other in near.neighbours[rng.integers(41, size=3)]:
        units = (other != near.on).any(0)
        new[:, units] = other[:, units]
    differs = (old != new).any(1)
    running = np.float32(rng.normal(0, 3000, (2, cuts, PERIODS)))
    running[1] = np.where(differs, running[1], running[0])
    short = np.float32(differs * rng.choice([0, 0, 0, 2], (2, PERIODS)))
    return [nest_of(near, *x) for x in zip((old, new), running, short, strict=True)]


def nest_of(near, on, running, short):
    rules = near.offers.surrogate.free.units.rules
    return Nest(on, running, np.sum(np.array(switching_costs(rules, on)), 1), short)


@pytest.mark.parametrize("cuts", [1, 3])
def test_the_better_of_two_nests_takes_the_best_stretches(cuts):
    near, rng = system("plain", 0), np.random.default_rng(cuts)
    constants = np.float32([0, 900, -700][:cuts])
    judge = Judge(near.offers.surrogate.free.units.rules, np.float32(1000), constants)
    better, crossings, misses = jax.jit(better_of), 0, 0

    def value(on, running, short):
        return (running.sum(1) + constants).max() + near.start_costs(on) + 1000 * short.sum()

    def mixed(old, new, take):
        on = np.where(take[:, None], new.on, old.on)
        running = np.where(take, new.running_cost, old.running_cost)
        return on, running, np.where(take, new.shortfall, old.shortfall)

    for _ in range(600):
        old, new = random_nests(rng, near, cuts)
        child = jax.device_get(better(judge, old, new))
        honest = mixed(old, new, (child.on != old.on).any(1))
        for found, expected in zip(child, nest_of(near, *honest), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-6)

        # A stretch ends once the two have agreed for two periods.
        periods = np.flatnonzero((old.on != new.on).any(1))
        stretches = np.split(periods, np.flatnonzero(np.diff(periods) > 2) + 1)
        values = [
            value(*mixed(old, new, np.isin(range(PERIODS), [t for x in chosen for t in x])))
            for count in range(len(stretches) + 1)
            for chosen in itertools.combinations(stretches, count)
        ]
        of_parents = min(values[0], values[-1])
        assert min(values) - 0.1 <= value(*honest) <= of_parents + 0.1
        if min(values) < of_parents - 0.1 and np.isfinite(values).all():
            crossings += 1
            misses += value(*honest) > min(values) + 0.1
    assert crossings > 10
    # A start's cost can depend on an earlier stretch, and several cuts join all stretches.
    assert misses <= 0.05 * crossings


def test_a_weighted_sample_is_drawn_without_repeats_and_in_proportion():
    weight, count = np.array([4.0, 0, 1, 2, 3]), 20_000
    (uniform,) = draws.uniform_draws(draws.key_of(0, 0), (count, 5))
    pairs = np.array(jax.vmap(lambda x: weighted_sample(weight, 2, x))(uniform))
    hits = np.zeros((5, 5))
    np.add.at(hits, tuple(pairs.T), 1)
    share = weight / weight.sum()
    expected = count * np.outer(share / (1 - share), share) * (1 - np.eye(5))
    assert (np.abs(hits - expected) <= 4 * np.sqrt(expected)).all()
    assert sorted(weighted_sample(weight, 5, uniform[0]).tolist()) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("new", "old", "expected"),
    [
        ((99, 0), (100, 0), True),
        ((-101, 0), (-100, 0), True),
        ((100, 0), (100, 0), False),
        ((100 - 1e-10, 0), (100, 0), False),
        ((-100 - 1e-10, 0), (-100, 0), False),
        ((1e12, 0), (np.inf, 1e-3), True),
        ((np.inf, 1e-3), (1e12, 0), False),
        ((np.inf, 4), (np.inf, 5), True),
        ((np.inf, 5), (np.inf, 4), False),
        ((np.inf, 5 - 1e-6), (np.inf, 5), False),
        ((np.inf, 1e9), (np.inf, np.inf), True),
    ],
)
def test_less_violation_beats_less_cost_and_rounding_beats_nothing(new, old, expected):
    new, old = (
        system("plain", 0).reference._replace(
            cost=jnp.array(cost, float), violation=jnp.array([violation], float)
        )
        for cost, violation in (new, old)
    )
    assert new.beats(old) == expected


def test_draws_are_uniform_and_unrelated_between_seeds_streams_and_arrays():
    series = []
    for seed, stream in [(0, 0), (0, 1), (1, 0), (1, 1), (2**32 - 1, 0)]:
        key = draws.key_of(np.uint32(seed), stream)
        first, second = draws.uniform_draws(key, (100, 100), (10_000,))
        assert (first.shape, first.dtype) == ((100, 100), np.float32)
        series += [np.ravel(first), np.array(second)]
    assert 0 < np.min(series) < np.max(series) < 1
    assert np.abs(np.sort(series) - np.linspace(0, 1, 10_000)).max() < 0.02
    np.testing.assert_allclose(np.corrcoef(series), np.eye(10), atol=0.04)


def test_normal_pairs_and_levy_steps_have_their_distributions():
    pair = draws.normal_pair(*draws.uniform_draws(draws.key_of(0, 0), (200_000,), (200_000,)))
    for x in (-2, -1, 0, 0.5, 2):
        expected = (1 + math.erf(x / math.sqrt(2))) / 2
        np.testing.assert_allclose((np.array(pair) < x).mean(1), expected, atol=0.004)
    assert abs(np.corrcoef(pair)[0, 1]) < 0.01
    # Mantegna's steps have the tail of the standard stable law of their index.
    steps, beta = np.abs(draws.levy_step(*pair)), draws.LEVY_BETA
    for x in (5, 20):
        tail = 2 / math.pi * math.gamma(beta) * math.sin(math.pi * beta / 2) * x**-beta
        assert (steps > x).mean() == pytest.approx(tail, rel=0.12)
