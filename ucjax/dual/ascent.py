"""The loop that climbs the dual, and then dives from its top to a commitment.

An engine moves the system prices, and Adam moves the rest. In the dive a proximal term, whose
weight grows, draws each unit toward the running mean of its own schedules (docs/formulation.md,
L4). Units lock one by one, and the prices make the rest make up for them. The dive is the tail of
the same loop, so that its step is compiled once.

The steps come in blocks, so that a solve against the clock can take fewer of them without another
program. On a network the mean injections are screened after each block, and the limits that they
come near are monitored from then on.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from ucjax.dual.engines.rule import PriceRule, Turn, with_system
from ucjax.dual.lagrangian import Relaxed, admissible, solve_subproblems
from ucjax.dual.tilt import Tilt
from ucjax.model.coupling.rows import Supply
from ucjax.model.network.limit_rows import Monitored
from ucjax.model.network.watch import Watch, first_watch, screened, with_relief
from ucjax.model.problem import Prices, Problem
from ucjax.model.settings import AscentSettings
from ucjax.numerics.arrays import choose
from ucjax.numerics.draws import uniform_draws


class Sharing(Protocol):
    """A pytree that solves the subproblems of one scenario together with those of the others."""

    def respond(
        self, problem: Problem, prices: Prices, bias: Array, step_size: Array
    ) -> tuple[Relaxed, Self]: ...


class Ascent(NamedTuple):
    prices: Prices  # the best found
    on_share: Array  # [T, N] the mean of the late commitments, near the relaxation's optimum
    commitment: Array  # [T, N] where the dive ended
    watch: Watch | None = None  # of the limits that the prices are for; None without a network
    pressure: Array | None = None  # [] as in `Screened`
    sharing: Any = None  # as it was at the best prices

    @property
    def monitored(self) -> Monitored | None:
        return None if self.watch is None else self.watch.monitored


class _State(NamedTuple):
    prices: Prices
    engine: Any
    adam: optax.OptState
    best: tuple[Array, Prices, Sharing | None]
    on: Array
    running_mean: Array
    on_share: Array
    tilt: Tilt | None  # None without a network
    sharing: Sharing | None


class _Step(NamedTuple):
    number: Any
    size: Any
    proximal_weight: Any
    share: Any  # of this step in `on_share`


def ascend(
    problem: Problem,
    start: Prices,
    price_scale: Array,
    rule: PriceRule,
    settings: AscentSettings,
    key: Array,
    *,
    warm: bool = False,
    sharing: Sharing | None = None,
    share: Array | None = None,
) -> tuple[Ascent, Array]:
    """Also returns the dual value at each step before the dive. It takes a `share` of the steps."""
    coupling, units, dtype = problem.coupling, problem.units, price_scale.dtype
    steps, plan = _plan(settings, dtype, warm=warm)
    # The MW on which the proximal weight acts: unequal, so that identical units part ways.
    unit_scale = units.size * jnp.exp(2 * uniform_draws(key, units.size.shape)[0] - 1)
    margin = settings.dive_margin * (units.ramps is not None) * jnp.abs(problem.load)
    margin = coupling.joined(
        jnp.stack([jnp.zeros_like(margin), margin]), jnp.zeros_like(coupling.others(start.rows))
    )
    if coupling.has_products:
        required = coupling.is_of("products") * jnp.maximum(coupling.rows.target, 0)
        margin += settings.dive_product_margin * required
    adam = optax.scale_by_adam(*settings.adam_decays)

    def step(problem: Problem, state: _State, now: _Step) -> tuple[_State, tuple[Array, Supply]]:
        is_diving, size = now.number >= steps, price_scale * now.size
        bias = price_scale * now.proximal_weight * unit_scale * (0.5 - state.running_mean)
        tightened = problem.with_target(problem.coupling.rows.target + is_diving * margin)
        if (sharing := state.sharing) is None:
            relaxed = solve_subproblems(tightened, state.prices, bias)
        else:
            relaxed, sharing = sharing.respond(tightened, state.prices, bias, now.size)
        slope, tilt = relaxed.subgradient, state.tilt
        if tilt is not None:
            tilt = tilt.updated(coupling, slope, settings.adam_decays[1])
            slope = tilt.slope_along(coupling, slope)
        direction, adam_state = adam.update(slope, state.adam)
        direction = _in_proportion(problem, direction, state.prices, price_scale, sharing)
        prices = admissible(problem, optax.tree.add_scale(state.prices, size, direction))
        if tilt is not None:
            prices = tilt.followed(coupling, state.prices, prices)
        engine = state.engine
        if (own_step := rule.step) is not None:
            own_key = jax.random.fold_in(key, now.number + 1)
            turn = Turn(problem, state.prices, now.number, steps, size, price_scale, own_key)
            engine, system = lax.cond(
                is_diving,
                lambda: (state.engine, coupling.system(prices.rows)),
                lambda: own_step(state.engine, turn),
            )
            prices = with_system(problem, prices, system)
        # With a proximal term the value is no bound.
        is_best = ~is_diving & (relaxed.value > state.best[0])
        mean_step = (relaxed.on - state.running_mean) / settings.running_mean_steps
        return _State(
            prices=prices,
            engine=engine,
            adam=adam_state,
            best=choose(is_best, (relaxed.value, state.prices, state.sharing), state.best),
            on=relaxed.on,
            running_mean=state.running_mean + mean_step,
            on_share=state.on_share + now.share * relaxed.on,
            tilt=tilt,
            sharing=sharing,
        ), (relaxed.value, relaxed.supply)

    engine = None
    if rule.init is not None:
        engine = rule.init(problem, start, price_scale, jax.random.fold_in(key, 0))
    state = _State(
        prices=start,
        engine=engine,
        adam=adam.init(start),
        best=(jnp.asarray(-jnp.inf, dtype), start, sharing),
        on=jnp.zeros(units.ceiling.shape, bool),
        running_mean=jnp.zeros_like(units.ceiling),
        on_share=jnp.zeros_like(units.ceiling),
        tilt=None if problem.network is None else Tilt.level(coupling),
        sharing=sharing,
    )
    if problem.network is None:

        def block(state: _State, plan: _Step) -> tuple[_State, tuple[Array, None]]:
            state, traces = lax.scan(partial(step, problem), state, plan)
            return state, (traces[0], None)

        count, most = len(plan.number), settings.network.steps_per_screen
        length = count if share is None else max(n for n in range(1, most + 1) if count % n == 0)
        state, values, pressure = _through(block, state, plan, length, share)
        watch = None
    else:
        state, watch, pressure, values = _screening(problem, step, state, plan, settings, share)
    _, prices, sharing = state.best
    return Ascent(prices, state.on_share, state.on, watch, pressure, sharing), values[:steps]


def _through(
    block: Callable[[Any, _Step], tuple[Any, tuple[Array, Array | None]]],
    carry: Any,
    plan: _Step,
    length: int,
    share: Array | None,
) -> tuple[Any, Array, Array | None]:
    """Run the plan, or an evenly thinned `share` of it, in blocks of this length.

    Returns the last carry, the dual value at each step of the whole plan, and the least pressure
    in the later half of the blocks.
    """
    spare = -len(plan.number) % length  # steps of size 0 fill the first block
    plan = _Step(*(np.pad(x, (spare, 0)) for x in plan))
    blocks = len(plan.number) // length
    if share is None:
        taken: Array | int = blocks
        rows = _Step(*(x.reshape(blocks, length) for x in plan))
        carry, traces = lax.scan(block, carry, rows)
        values, pressures = traces
    else:
        taken = jnp.clip(jnp.round(share * blocks).astype(jnp.int32), 1, blocks)
        step = jnp.arange(len(plan.number), dtype=jnp.int32)
        plan = plan._replace(share=plan.share * (blocks / taken).astype(plan.share.dtype))
        thinned = (step * blocks // taken).reshape(blocks, length)
        rows = _Step(*(jnp.take(x, thinned, mode="clip") for x in plan))
        block = jax.jit(block)  # traced once

        def turn(number: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
            carry, traces = block(state[0], _Step(*(x[number] for x in rows)))
            return carry, jax.tree.map(lambda x, new: x.at[number].set(new), state[1], traces)

        shapes = jax.eval_shape(block, carry, _Step(*(x[0] for x in rows)))[1]
        traces = jax.tree.map(lambda x: jnp.zeros((blocks, *x.shape), x.dtype), shapes)
        carry, (values, pressures) = lax.fori_loop(jnp.int32(0), taken, turn, (carry, traces))
        values = values.ravel()[step * taken // blocks]
    if pressures is not None:
        number = jnp.arange(blocks)
        pressures = jnp.where((taken // 2 <= number) & (number < taken), pressures, jnp.inf).min()
    return carry, values.ravel()[spare:], pressures


def _screening(
    problem: Problem,
    step: Callable[[Problem, _State, _Step], tuple[_State, tuple[Array, Supply]]],
    state: _State,
    plan: _Step,
    settings: AscentSettings,
    share: Array | None,
) -> tuple[_State, Watch, Array | None, Array]:
    """The last state and watch, the least pressure on a late one, and the value at each step."""
    network, monitored, coupling = problem.network, problem.monitored, problem.coupling
    assert network is not None
    assert monitored is not None
    length, scales = settings.network.steps_per_screen, (problem.tolerance, problem.unit_size)

    def block(carry: tuple[_State, Watch], plan: _Step) -> tuple[Any, tuple[Array, Array]]:
        state, watch = carry
        watched = problem.monitoring(watch.monitored)

        def summing(carry: tuple[_State, Supply], now: _Step) -> tuple[Any, Array]:
            state, (value, supply) = step(watched, carry[0], now)
            return (state, optax.tree.add_scale(carry[1], 1 / length, supply)), value

        nothing = optax.tree.zeros_like(problem.like_a_supply)
        (state, mean), values = lax.scan(summing, (state, nothing), plan)
        has_price = coupling.limits(jnp.abs(state.prices.rows) + jnp.abs(state.best[1].rows)) > 0
        found = screened(network, watch, network.flows(mean), has_price, scales, settings.network)
        stays = found.watch.monitored.is_same_as(watch.monitored)
        prices, best = (
            x._replace(rows=coupling.with_limits(x.rows, stays * coupling.limits(x.rows)))
            for x in (state.prices, state.best[1])
        )
        state = state._replace(prices=prices, best=(state.best[0], best, state.best[2]))
        return (state, found.watch), (values, found.pressure)

    start = (state, first_watch(network, monitored))
    (state, watch), values, pressure = _through(block, start, plan, length, share)
    if watch.relieved is not None:
        at_buses = problem.monitoring(watch.monitored).at_buses(state.best[1].rows)
        none = jnp.zeros_like(at_buses)
        watch = with_relief(network, watch, at_buses, (none, none), problem.tolerance)[0]
    return state, watch, pressure, values


def _plan(settings: AscentSettings, dtype: Any, *, warm: bool) -> tuple[int, _Step]:
    """The number of steps before the dive, and every step's inputs."""
    sizes, dive_steps = np.geomspace(*settings.step_size, settings.steps), settings.dive_steps
    sizes = sizes[sizes <= settings.warm_step_size] if warm else sizes
    steps = len(sizes)
    number = np.arange(steps + dive_steps, dtype=np.int32)
    is_late = (number >= int(settings.unsettled_share * steps)) & (number < steps)
    weights = np.geomspace(*settings.proximal_weight, dive_steps)
    return steps, _Step(
        number=number,
        size=np.append(sizes, np.geomspace(*settings.dive_step_size, dive_steps)).astype(dtype),
        proximal_weight=np.append(np.zeros(steps), weights).astype(dtype),
        share=(is_late / is_late.sum()).astype(dtype),
    )


def _in_proportion(
    problem: Problem, direction: Prices, prices: Prices, price_scale: Array, sharing: Sharing | None
) -> Prices:
    """A priced shortfall, or a tight row of another family, can be worth hundreds of typical
    prices. Such a price, and all prices of its period, then take steps to match. So can a
    price in one scenario of many, which may have to pay for a start alone."""
    coupling = problem.coupling
    has_slack = coupling.system(coupling.rows.slack_limit)
    may_soar = (coupling.has_others or sharing is not None) | (has_slack > 0).any()
    stride = jnp.maximum(may_soar * jnp.abs(prices.rows) / price_scale - 1, 1)
    by_period = coupling.system(stride).max(0)
    stride = coupling.joined(jnp.stack([by_period, by_period]), coupling.others(stride))
    return Prices(stride * direction.rows, *optax.tree.scale(by_period[:, None], direction[1:]))
