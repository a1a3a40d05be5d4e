"""The parts of the solver that a network adds, each against plain NumPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import approx, unit

import ucjax
from ucjax.dispatch import newton_system
from ucjax.dispatch.answer import unsolved
from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.dispatch.programme import equalities, inequalities
from ucjax.formats.build_case import build_case
from ucjax.model.coupling.rows import Supply
from ucjax.model.network import screen
from ucjax.model.network.limit_rows import NONE, Monitored, checked_codes, within_overload_price
from ucjax.model.network.watch import first_watch, screened
from ucjax.model.problem import prepare
from ucjax.model.settings import NetworkSettings
from ucjax.model.shapes import numbers_only
from ucjax.numerics import chain
from ucjax.runtime.padding import padded
from ucjax.subproblems.thermal import hourly_cost

PERIODS, BUSES = 3, 8
# A mesh of five buses, a spur to the sixth, and an island of two.
ENDS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3), (1, 3), (0, 2), (4, 5), (6, 7)]
SPUR = 8
DEARER_THAN_SHEDDING = {"quadratic": 0.05, "linear": 1000, "constant": 0}
FLEET = {"charge_maximum": 5, "discharge_maximum": 4, "energy_maximum": 20, "energy_t0": 10}


def document_of(seed, ramps=True, **keys):
    rng = np.random.default_rng(seed)
    lines = {
        f"L{i}": {
            "from_bus": f"B{a}",
            "to_bus": f"B{b}",
            "reactance": -0.02 if i == 2 else rng.uniform(0.05, 0.3),
            "limit": rng.uniform(20, 40, PERIODS).tolist(),
            "emergency_limit": rng.uniform(40, 50),
            "phase_shift": rng.uniform(-2, 2) * (i in (0, 5)),
        }
        for i, (a, b) in enumerate(ENDS)
    }
    limits = {"ramp_up_limit": 30, "ramp_down_limit": 40} if ramps else {}
    curve = {"quadratic_production": {"quadratic": 0.05, "linear": 10, "constant": 7}}
    return {
        "time_periods": PERIODS,
        "buses": {f"B{i}": {"demand": rng.uniform(2, 9, PERIODS).tolist()} for i in range(BUSES)},
        "lines": lines,
        "contingencies": "all",
        "links": {"X": {"from_bus": "B2", "to_bus": "B6", "maximum": 50, "efficiency": 0.9}},
        "interfaces": {"I": {"lines": {"L0": 1, "L4": -0.5}, "maximum": 30}},
        "thermal_generators": {
            f"G{i}": unit(bus=f"B{bus}", **limits, **curve) for i, bus in enumerate((0, 3, 5, 7))
        },
        "renewable_generators": {
            "W": {"power_output_minimum": 0, "power_output_maximum": 30, "bus": "B1"}
        },
        "ev_fleets": {"F": FLEET | {"bus": "B2", "charge_efficiency": 0.9}},
        "shortfall_prices": {"unserved": 900, "overload": 300},
    } | keys


prepared = jax.jit(prepare)


def problem_of(document):
    return prepared(padded(numbers_only(build_case(document))))


def flows_from_angles(document, injections, lost=None):
    """[lines] in one period. The lost line is taken out of the network."""
    lines = list(document["lines"].values())
    incidence = np.array([np.eye(BUSES)[a] - np.eye(BUSES)[b] for a, b in ENDS])
    susceptance = np.array([100 * (i != lost) / x["reactance"] for i, x in enumerate(lines)])
    shift = np.radians([x["phase_shift"] for x in lines])
    laplacian = incidence.T @ (susceptance[:, None] * incidence)
    angles = np.linalg.pinv(laplacian) @ (injections + incidence.T @ (susceptance * shift))
    return susceptance * (incidence @ angles - shift)


def balanced_supply(problem, seed):
    """And its injections [T, Z]. The first and the last unit balance their islands."""
    rng, network = np.random.default_rng(seed), problem.network
    power, plants, charge = (np.zeros(x.shape) for x in problem.like_a_supply[1:4])
    power[:, 1:3], charge[:, 0] = rng.uniform(0, 60, (PERIODS, 2)), 3
    wind, sent = plants[:, 0], plants[:, network.links.start] = 20, rng.uniform(0, 9, PERIODS)
    injections = -np.array(network.load)
    injections[:, [3, 5]] += power[:, 1:3]
    injections[:, [1, 2, 6]] += np.transpose([wind + 0 * sent, -sent - 3, 0.9 * sent])
    power[:, 0], power[:, 3] = -injections[:, :6].sum(1), -injections[:, 6:].sum(1)
    injections[:, [0, 7]] += power[:, [0, 3]]
    return Supply(power, 0 * power, plants, charge, 0 * charge), injections


@functools.cache
def state_of(seed):
    """A case, its problem, a supply, its flows [T, E], and those [O, T, L] after each loss."""
    document = document_of(seed)
    problem = problem_of(document)
    supply, injections = balanced_supply(problem, seed)
    by_loss = [
        [flows_from_angles(document, x, lost) for x in injections] for lost in (None, *range(SPUR))
    ]
    flows = jax.jit(lambda network: network.flows(supply))(problem.network)
    np.testing.assert_allclose(flows[:, : len(ENDS)], by_loss[0], atol=1e-9)
    return document, problem, supply, flows, np.array(by_loss[1:])


@pytest.mark.parametrize("seed", range(3))
def test_flows_are_those_of_the_angles(seed):
    _, problem, _, flows, _ = state_of(seed)
    network = problem.network
    np.testing.assert_allclose(flows[:, network.lines], flows[:, 0] - 0.5 * flows[:, 4])
    np.testing.assert_allclose(flows[:, network.first_island], 0, atol=1e-9)
    assert np.flatnonzero(network.factors.is_radial).tolist() == [SPUR, SPUR + 1]
    assert network.factors.outages.tolist() == list(range(SPUR))


@pytest.mark.parametrize("all_at_once", [screen.ALL_AT_ONCE, 0])
def test_the_screen_finds_the_worst_loss_wherever_a_limit_is_near(all_at_once, monkeypatch):
    monkeypatch.setattr(screen, "ALL_AT_ONCE", all_at_once)
    monkeypatch.setattr(screen, "LINES_AT_ONCE", 2)
    monkeypatch.setattr(screen, "OUTAGES_AT_ONCE", 3)
    after_losses, near_ones = jax.jit(lambda *x: screen.after_losses(*x, 0.1)), 0
    for seed in range(3):
        _, problem, _, flows, by_loss = state_of(seed)
        found = after_losses(problem.network, flows)[..., : len(ENDS)]
        worst = np.stack([by_loss.max(0), -by_loss.min(0)])
        is_near = worst > 0.9 * problem.network.limits[1, ..., : len(ENDS)]
        np.testing.assert_allclose(found[is_near], worst[is_near])
        assert (found <= np.maximum(worst, 0) + 1e-9).all()
        near_ones += is_near.sum()
    assert near_ones > 10


@jax.jit
def watched_until_settled(problem, flows, supply):
    network, scales = problem.network, (problem.tolerance, problem.unit_size)

    def once(watch, _):
        found = screened(network, watch, flows, watch.heat > np.inf, scales, NetworkSettings())
        return found.watch, found.missed.sum(1)

    watch, missed = jax.lax.scan(once, first_watch(network, problem.monitored), length=6)
    coupling = problem.monitoring(watch.monitored).coupling
    return watch, missed[0], coupling.limits(coupling.rows.target - coupling.activity(supply))


@pytest.mark.parametrize("seed", range(3))
def test_the_monitored_rows_come_to_hold_every_lines_worst_excess(seed):
    document, problem, supply, flows, by_loss = state_of(seed)
    watch, missed, by_row = watched_until_settled(problem, flows, supply)
    lines = list(document["lines"].values())
    intact = np.abs(flows[:, : len(lines)]) - np.transpose([x["limit"] for x in lines])
    excess = np.maximum(intact, np.abs(by_loss).max(0) - [x["emergency_limit"] for x in lines])
    excess = np.array(excess.clip(0))
    excess[:, SPUR] *= flows[:, SPUR] > 0  # its unit's cost curve holds the other direction
    on_interface = (flows[:, problem.network.lines] - 30).clip(0)
    np.testing.assert_allclose(missed, excess.sum(1) + on_interface)
    assert excess.any()
    for line in range(len(lines)):
        own = np.array(by_row)[:, watch.monitored.element == line]
        np.testing.assert_allclose(own.max(1, initial=0), excess[:, line], atol=1e-8)


@pytest.mark.parametrize("limit", [4, 25, 500], ids=["under the minimum", "between", "over"])
def test_a_folded_line_adds_its_overload_to_the_units_cost(limit):
    document = document_of(0)
    document["lines"][f"L{SPUR}"] |= {"limit": [limit, limit + 1, limit], "emergency_limit": 900}
    document["buses"]["B5"]["demand"] = load = [1, 2, 3]
    units = problem_of(document).units
    for power in (10, 20, 27.5, 64, 100):
        overload = np.maximum(power - np.add(load, [limit, limit + 1, limit]), 0)
        plain = 0.05 * power**2 + 10 * power + 7
        costs = hourly_cost(units, np.full(units.ceiling.shape, power - 10.0))
        np.testing.assert_allclose(costs[:, 2], plain + 300 * overload)
        np.testing.assert_allclose(costs[:, :2], plain)  # in the mesh


@pytest.mark.parametrize(
    ("group", "name", "change"),
    [
        ("renewable_generators", "W", {"bus": "B5"}),
        ("thermal_generators", "G1", {"bus": "B5"}),
        ("links", "X", {"from_bus": "B5"}),
        ("buses", "B5", {"demand": -1}),
        ("buses", "B5", {"demand": 60}),
        ("thermal_generators", "G2", {"quadratic_production": DEARER_THAN_SHEDDING}),
    ],
)
def test_a_line_is_not_folded_where_more_than_its_unit_decides_its_flow(group, name, change):
    document = document_of(0)
    assert problem_of(document).network.fold.line[2] == SPUR
    document[group][name] |= change
    assert problem_of(document).network.fold.line[2] == NONE


def test_a_lines_prices_sum_to_the_overload_price_at_most():
    network, (outage, way) = state_of(0)[1].network, np.zeros((2, 4), np.int32)
    monitored = Monitored(np.array([1, 1, 2, network.first_island]), outage, way)
    prices = np.tile([400.0, 200, 250, 5000], (PERIODS, 1))
    kept = jax.jit(within_overload_price)(network, monitored, prices)
    np.testing.assert_allclose(kept[0], [200, 100, 250, 5000])


def test_codes_of_another_network_name_no_false_limit():
    network = state_of(0)[1].network
    given = [[1, 2, 1], [1, 1, 0], [999, NONE, 0], [1, 99, 0], [network.lines, 2, 0], [1, -1, 2]]
    found = jax.jit(checked_codes)(network, jnp.array([*given, [np.nan, -1, 0]]))
    assert found.element.tolist() == [1, *[NONE] * 6]


def test_a_gram_matrix_is_that_of_dense_inverses():
    rng, periods = np.random.default_rng(0), 7
    diagonal, edge = np.exp(rng.uniform(-6, 6, (2, periods, 3)))
    node = rng.permutation(np.append(np.arange(periods), rng.integers(0, periods, 34)))
    weights, expected = rng.normal(size=(len(node), 3)), 0
    for n in range(3):
        steps = np.eye(periods) - np.eye(periods, k=-1)
        inverse = np.linalg.inv(np.diag(diagonal[:, n]) + steps.T @ (edge[:, n, None] * steps))
        expected += np.outer(weights[:, n], weights[:, n]) * inverse[node][:, node]
    found = jax.jit(chain.gram)(jax.jit(chain.factor)(diagonal, edge), weights, node)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ramps", "a budget"])
def test_the_newton_step_meets_its_equations(kind):
    budgets = {"budgets": {"fuel": {"per_mwh": {"G0": 1, "W": 0.3, "F": 1}, "maximum": 50}}}
    problem = problem_of(document_of(0) if kind == "ramps" else document_of(0, False, **budgets))
    rng, island = np.random.default_rng(0), problem.network.first_island
    codes = np.array([[0, NONE, 0], [0, 3, 0], [3, 5, 1], [island, NONE, 0], [NONE, NONE, 0]])
    enforced = np.array([7, 0, 1, 3, 14, 12, 8])
    problem = jax.jit(lambda x: x.monitoring(Monitored(*codes.T), enforced))(problem)
    blank = jax.eval_shape(unsolved, problem, problem.units.ceiling > 0)

    def random_like(tree, draw):
        return jax.tree.map(lambda x: draw(size=x.shape), tree)

    def spread(size):
        return np.exp(rng.uniform(-4, 4, size))

    is_row = np.array(problem.coupling.rows.scale) > 0
    inverse, right_side = random_like(blank.x, spread), random_like(blank.x, rng.normal)
    inverse = inverse._replace(slack=is_row * inverse.slack, violation=is_row * inverse.violation)
    weights = random_like(jax.eval_shape(inequalities, problem, blank.x), spread)
    residual = random_like(blank.prices._replace(ramps=None), rng.normal)
    residual = residual._replace(rows=is_row * residual.rows)

    @jax.jit
    def mismatch():
        """Of both equations of D2, at the step."""
        dx, dprice = newton_system.factor(problem, inverse, weights)(right_side, residual)
        met, transpose = jax.vjp(lambda x: (equalities(problem, x), inequalities(problem, x)), dx)
        on_limits = jax.tree.map(jnp.multiply, weights, met[1])
        (on_rows,) = transpose((jax.tree.map(jnp.negative, dprice), on_limits))
        first = jax.tree.map(lambda d, h, g, r: d + h * (g - r), dx, inverse, on_rows, right_side)
        second = jax.tree.map(lambda a, p, r: a + REGULARISATION * p - r, met[0], dprice, residual)
        return first, second, dprice

    first, second, dprice = mismatch()
    for leaf in jax.tree.leaves((first, second)):
        np.testing.assert_allclose(leaf, 0, atol=1e-8)
    assert np.array_equal(dprice.rows != 0, is_row)


def test_the_total_demand_and_the_buses_follow_each_other():
    case = jax.device_get(build_case(document_of(0)))
    doubled = case.replace(demand=2 * case.demand)
    np.testing.assert_allclose(doubled.buses.demand, 2 * case.buses.demand)

    loads = doubled.buses.demand + np.eye(BUSES, PERIODS)
    moved = doubled.replace(buses=doubled.buses.replace(demand=loads))
    np.testing.assert_allclose(moved.demand, 2 * case.demand + 1)
    np.testing.assert_allclose(prepared(padded(numbers_only(moved))).network.load.T, loads)

    refilled = case.replace(demand=case.demand * np.array([1, 0, 1])).replace(demand=90)
    assert refilled.buses.demand.sum(0) == pytest.approx([90] * PERIODS)
    assert refilled.buses.demand[0, 0] == approx(90 * case.buses.demand[0, 0] / case.demand[0])


def test_reactances_that_cancel_are_refused():
    case = build_case(document_of(0))
    topology = case.topology._replace(
        from_bus=(0, 0), to_bus=(1, 1), reactance=(0.1, -0.1), contingencies=()
    )
    with pytest.raises(ucjax.InputError, match="reactances cancel"):
        ucjax.solve(case.replace(topology=topology))


def test_the_smooth_form_refuses_a_network_by_name():
    with pytest.raises(ucjax.InputError, match="buses"):
        ucjax.solve_smooth(build_case(document_of(0)), 1.0)
