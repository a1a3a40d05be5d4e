"""Thermal units rearranged for the solver.

Limits are on the power above a unit's lowest minimum, since that is what ramps act on: p' in
docs/formulation.md, and `above` in the code. An axis marked T' has length 1 where nothing varies
with time.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.case import Ramps, Thermal
from ucjax.model.providers import Holding
from ucjax.model.rules import Calendar, Rules, failed_periods, switching_rules
from ucjax.model.sparsity import ANY_TRAITS, Traits
from ucjax.model.tolerances import RAMP_TOLERANCE
from ucjax.numerics.arrays import Hold, at_least, following, previous, rounding_error, up_to


class RampLimits(NamedTuple):
    """Limits on p', all finite."""

    up: Array  # [N]
    down: Array  # [N]
    first: Array  # [T', N] on p' plus reserve in the first period of a run
    last: Array  # [N] on p' plus reserve in the last period of a run; [T, N] with forced outages
    stopping: Array  # [T', N] on p' in the last period of a run
    lowest_t0: Array  # [N] the p' before the first period, which differ if it is unknown
    highest_t0: Array  # [N]


class Units(NamedTuple):
    minimum: Array  # [N]
    span: Array  # [N] maximum less minimum
    base_cost: Array  # [T', N] hourly cost at the minimum
    quadratic: Array  # [T', N]
    marginal: Array  # [S, T', N] marginal cost where each segment begins
    begin: Array  # [S, 1, N] p' at which each segment begins
    width: Array  # [S, 1, N]
    floor: Array  # [T, N] least p' while on
    ceiling: Array  # [T, N] most p' plus reserve
    ramps: RampLimits | None
    rules: Rules
    holding: Holding | None = None  # None without reserve products
    traits: Traits = ANY_TRAITS

    @property
    def size(self) -> Array:
        return self.minimum + self.span

    def earning(self, extra: Array) -> "Units":
        """The same units, if each MW earns `extra` [T, N] beside the price of energy."""
        base_cost = self.base_cost - extra * self.minimum
        return self._replace(base_cost=base_cost, marginal=self.marginal - extra)


def arrange_units(
    thermal: Thermal,
    periods: int,
    hours: Array,
    hold: Hold = lax.stop_gradient,
    traits: Traits = ANY_TRAITS,
) -> Units:
    low, high = (jnp.atleast_2d(x.T) for x in (thermal.minimum, thermal.maximum))
    on_t0, limits_vary = thermal.on_t0 > 0, max(thermal.minimum.ndim, thermal.maximum.ndim) > 1
    minimum, maximum = low[0], high[0]
    if limits_vary:
        initial = jnp.where(on_t0, thermal.power_t0, minimum)
        minimum = hold(jnp.minimum(low.min(0), initial))
        # A little over any period's, so that each of those keeps its own gradient.
        maximum = hold(jnp.maximum(high.max(0), initial) * (1 + 1e-6))
    span, period = maximum - minimum, jnp.arange(periods, dtype=low.dtype)[:, None]
    least, most = low - minimum, high - minimum

    limits = thermal.ramps or Ramps(
        **dict.fromkeys(("up", "down", "startup", "shutdown"), span + jnp.inf)
    )
    ramps = _ramp_limits(thermal, limits, minimum, span, least, hours)

    floor, ceiling = (jnp.broadcast_to(x, (periods, len(span))) for x in (least, most))
    can_start = can_stop = jnp.ones_like(on_t0)
    if thermal.ramps is not None:
        can_start = limits.startup >= minimum
        # What the initial output implies, for as long as no new run can have begun.
        falling = jnp.maximum(ramps.lowest_t0 - (period + 1) * ramps.down, 0)
        stop_cap = previous(ramps.stopping, ramps.stopping[0]) + rounding_error(maximum)
        is_low = lax.cummax((previous(falling, ramps.lowest_t0) <= stop_cap).astype(jnp.int32)) > 0
        is_free = (ramps.lowest_t0 < ramps.highest_t0) & (period == 0)
        can_stop = is_low & ((limits.shutdown >= minimum) | is_free)
        floor = jnp.where((falling > floor) & ~previous(is_low, False), falling, floor)
        # Only a start in the first period can reach this ceiling, so that one has the slope.
        opening = at_least(ramps.first[0], ramps.first.max(0))
        restart = jnp.where(on_t0 & (period == 0), 0, opening - ramps.up)
        is_higher = jnp.where(on_t0, restart > ramps.highest_t0, restart >= ramps.highest_t0)
        base = jnp.where(is_higher, restart, ramps.highest_t0)
        ceiling = jnp.minimum(base + (period + 1) * ramps.up, ceiling)

    if (has_failed := failed_periods(thermal, periods)) is not None:
        last, stopping = (
            jnp.where(following(has_failed, False), span, x) for x in (ramps.last, ramps.stopping)
        )
        ramps = ramps._replace(last=last, stopping=stopping)
    calendar = None
    if limits_vary or any(x is not None for x in (thermal.fixed_on, thermal.fixed_off, has_failed)):
        calendar = _calendar(thermal, ramps, least, most, high < low, periods)

    return Units(
        minimum,
        span,
        *_cost_curve(thermal, minimum, maximum),
        floor=floor,
        ceiling=jnp.where(ceiling < 0, 0, ceiling),
        ramps=None if thermal.ramps is None else ramps,
        rules=switching_rules(thermal, period, hours, can_start, can_stop, calendar)._replace(
            traits=traits
        ),
        traits=traits,
    )


def _cost_curve(
    thermal: Thermal, minimum: Array, maximum: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of `Units` from `base_cost` to `width`."""
    constant, quadratic = (
        jnp.atleast_2d(x.T) for x in (thermal.cost_constant, thermal.cost_quadratic)
    )
    knots, slopes = (
        jnp.moveaxis(x.reshape(*x.shape[:2], -1), 0, -1)
        for x in (thermal.cost_knots, thermal.cost_slopes)
    )
    ends = following(knots, jnp.inf)
    # `where`, since `clip` would halve the gradient wherever a knot sits on a limit.
    begin, end = (
        jnp.where(edge >= maximum, maximum - minimum, jnp.where(edge <= minimum, 0, edge - minimum))
        for edge in (knots, ends)
    )
    below = jnp.where(knots <= minimum, jnp.where(ends <= minimum, ends, minimum) - knots, 0)
    base_cost = constant + quadratic * minimum**2 + (slopes * below).sum(0)
    return base_cost, quadratic, slopes + 2 * quadratic * (minimum + begin), begin, end - begin


def _ramp_limits(
    thermal: Thermal, limits: Ramps, minimum: Array, span: Array, least: Array, hours: Array
) -> RampLimits:
    def per_period(rate: Array) -> Array:
        is_finite = jnp.isfinite(rate)  # or the gradient in `hours` would be NaN
        return jnp.where(is_finite, jnp.minimum(jnp.where(is_finite, rate, 0) * hours, span), span)

    up, down = per_period(limits.up), per_period(limits.down)
    at_start, at_stop = least + up, least + down
    if limits.running_only is not None:
        at_start, at_stop = (
            jnp.where(limits.running_only > 0, span, x) for x in (at_start, at_stop)
        )
    lowest = highest = jnp.where(thermal.on_t0 > 0, thermal.power_t0 - minimum, 0)
    if limits.free_at_first is not None:
        is_free = (limits.free_at_first > 0) & (thermal.on_t0 > 0)
        lowest, highest = jnp.where(is_free, 0, lowest), jnp.where(is_free, span + 1, highest)
    last = up_to(limits.shutdown - minimum, span)
    first = up_to(limits.startup - minimum, jnp.where(at_start > span, span, at_start))
    return RampLimits(up, down, first, last, jnp.minimum(last, at_stop), lowest, highest)


def _calendar(
    thermal: Thermal, ramps: RampLimits, least: Array, most: Array, is_out: Array, periods: int
) -> Calendar:
    """Follow the range of p' that a run can reach, for runs from every start at once."""
    units = len(ramps.up)
    period, start = (
        jnp.arange(periods, dtype=jnp.int32),
        jnp.arange(-1, periods, dtype=jnp.int32)[:, None],
    )
    is_off = is_out | (thermal.fixed_off is not None and thermal.fixed_off.T > 0)
    duty = ((thermal.must_run > 0) & ~is_out) | (
        thermal.fixed_on is not None and thermal.fixed_on.T > 0
    )
    if (has_failed := failed_periods(thermal, periods)) is not None:
        is_off, duty = is_off | has_failed, duty & ~has_failed
    ramps, least, most = lax.stop_gradient((ramps, least, most))
    slack = RAMP_TOLERANCE + rounding_error(most.max(0))

    def step(
        carry: tuple[Array, ...], inputs: tuple[Array, ...]
    ) -> tuple[tuple[Array, ...], Array]:
        (low, high, latest_end), (t, least, most, first, stopping, is_off) = carry, inputs
        low = jnp.maximum(jnp.where(start < t, low - ramps.down, 0), least)
        high = jnp.minimum(jnp.where(start < t, high + ramps.up, first), most)
        goes_on = (latest_end == t - 1) & (low <= high + slack) & ~is_off
        # The later a run began, the lower it can be by now.
        too_high = ((start <= t) & (low > stopping + slack)).sum(0, dtype=jnp.int32)
        return (low, high, jnp.where(goes_on, t, latest_end)), too_high - 1

    before = (ramps.lowest_t0, ramps.highest_t0, jnp.maximum(start - 1, -1))
    series = (least, most, ramps.first, ramps.stopping, is_off)
    (*_, latest_end), earliest_start = lax.scan(
        step,
        tuple(jnp.broadcast_to(x, (periods + 1, units)) for x in before),
        (period, *(jnp.broadcast_to(x, (periods, units)) for x in series)),
    )
    return Calendar(
        latest_end=latest_end.at[0].set(jnp.where(thermal.on_t0 > 0, latest_end[0], -1)),
        earliest_start=earliest_start.at[-1].set(-1),  # the horizon ends a run without a stop
        last_duty=lax.cummax(jnp.where(duty, period[:, None], -1)),
    )
