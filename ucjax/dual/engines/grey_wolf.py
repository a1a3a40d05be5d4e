"""Grey wolf optimisation (Mirjalili, Mirjalili and Lewis, 2014) of the system prices."""

import jax
import jax.numpy as jnp
from jax import lax

from ucjax.dual.engines.population import Judge, Population, population_rule
from ucjax.dual.engines.rule import Turn

# A wolf's moves scale with its distance from the origin, so a price of 0 would never move again.
# The origin is therefore kept this many typical prices under the pack's centre.
ORIGIN_DEPTH = 0.1


def _hunt(pack: Population, judge: Judge, turn: Turn) -> Population:
    """Every wolf circles the three best positions so far, ever more tightly."""
    leaders = _fittest(pack, 3)
    wolves, targets = pack.points, leaders.points[:, None]
    weight, swing = jax.random.uniform(turn.key, (2, 3, *wolves.shape), wolves.dtype)
    reach = 2 * (1 - turn.number / turn.steps).astype(wolves.dtype)
    origin = wolves.mean(0) - ORIGIN_DEPTH * turn.price_scale
    distance = jnp.abs(2 * weight * (targets - origin) - (wolves - origin))
    moved = judge((targets - reach * (2 * swing - 1) * distance).mean(0))
    return _fittest(
        Population(*map(jnp.concatenate, zip(leaders, moved, strict=True))), len(wolves)
    )


def _fittest(pack: Population, count: int) -> Population:
    values, order = lax.top_k(pack.values, count)
    return Population(pack.points[order], values)


RULE = population_rule(_hunt)
