"""Cuckoo search over commitments, judged by the surrogate cost.

Each nest holds a commitment, at first the reference's. A generation has two steps:

1. Flight: each nest lays an egg by a Levy flight, and keeps the better of old and new.
2. Discovery (the paper's equation 26): each nest is crossed with a random other, and the best
   child may become the leader.

Both comparisons go stretch by stretch of time (docs/formulation.md, S3).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.rules import Rules
from ucjax.model.settings import SearchSettings
from ucjax.numerics.arrays import choose, previous
from ucjax.search.cuts import Cuts
from ucjax.search.flight import FlightDraws, draws_per_flight, flight_draws, fly
from ucjax.subproblems.unit_dp import switching_costs

_DRAWS_PER_NEST = 2  # beside its flight's


class Nest(NamedTuple):
    on: Array  # [T, U]
    running_cost: Array  # [K, T] by each cut
    start_cost: Array  # [T]
    shortfall: Array  # [T] MW


class Judge(NamedTuple):
    """What comparing two nests takes."""

    rules: Rules
    shortfall_price: Array  # []
    constants: Array  # [K] of the cuts

    def losses(self, old: Nest, new: Nest) -> Array:
        """[K, T] Like is taken from like first, so that float32 keeps small differences."""
        running, starts, shortfall = (b - a for a, b in zip(old[1:], new[1:], strict=True))
        return running + starts + self.shortfall_price * shortfall

    def margins(self, nest: Nest) -> Array:
        """[K] each cut's cost less the greatest."""
        if len(self.constants) == 1:
            return jnp.zeros_like(self.constants)
        costs = nest.running_cost.sum(1) + self.constants
        return costs - costs.max()

    def loss(self, old: Nest, new: Nest) -> Array:
        """The rise in the greatest cut."""
        return (self.margins(old) + self.losses(old, new).sum(1)).max()


class _Draws(NamedTuple):
    flight: FlightDraws
    cut: Array
    partner: Array


def draws_shape(units: int, settings: SearchSettings) -> tuple[int, ...]:
    per_nest = _DRAWS_PER_NEST + draws_per_flight(units, settings)
    return settings.generations, settings.nests, per_nest


def breed(
    cuts: Cuts,
    start: Array,
    weight: Array,
    price_scale: Array,
    uniform: Array,
    settings: SearchSettings,
) -> Array:
    """The best commitment [T, U] found from `start`, or else that one.

    `uniform` has the `draws_shape`. Without `explore`, perturbations serve only to cure a
    shortfall, and the rest is plain descent.
    """
    rules, count = cuts.one(0).units.rules, settings.nests
    judge = Judge(rules, settings.shortfall_price * price_scale, cuts.constants)

    rate = partial(rated, cuts, judge)

    @jax.vmap
    def lay(nest: Nest, draws: _Draws, repairs: Array) -> Array:
        """A nest that `repairs` flies unperturbed while it falls short."""
        perturbs = jnp.where(nest.shortfall.sum() > 0, ~repairs, settings.explore)
        flight = draws.flight._replace(perturbations=perturbs * draws.flight.perturbations)
        # Half of the flights follow the nest's own greatest cut, and the others any cut.
        drawn = (2 * draws.cut * len(cuts.constants)).astype(jnp.int32)
        cut = jnp.where(drawn < len(cuts.constants), drawn, judge.margins(nest).argmax())
        return fly(cuts.one(cut), nest.on, weight, price_scale, flight, settings)

    better = jax.jit(jax.vmap(lambda old, new: better_of(judge, old, new)))

    def generation(state: tuple[Nest, Nest], draws: _Draws) -> tuple[tuple[Nest, Nest], None]:
        nests, leader = state
        nests = better(nests, jax.vmap(rate)(lay(nests, draws, jnp.arange(count) % 2 == 0)))

        children = better(nests, _pick(nests, (draws.partner * count).astype(jnp.int32)))
        losses = jax.vmap(judge.loss, (None, 0))(leader, children)
        leader = choose(losses.min() < 0, _pick(children, losses.argmin()), leader)
        return (nests, leader), None

    flights = flight_draws(uniform[..., _DRAWS_PER_NEST:], settings)
    draws = _Draws(flights, *(uniform[..., i] for i in range(_DRAWS_PER_NEST)))
    leader = rate(start)
    nests = Nest(*(jnp.broadcast_to(x, (count, *x.shape)) for x in leader))
    (_, leader), _ = lax.scan(generation, (nests, leader), draws)
    return leader.on


def rated(cuts: Cuts, judge: Judge, on: Array) -> Nest:
    running_cost, shortfall = cuts.estimate(on, judge.shortfall_price)
    return Nest(on, running_cost, switching_costs(judge.rules, on).sum(1), shortfall)


def better_of(judge: Judge, old: Nest, new: Nest) -> Nest:
    """Stretches in which two commitments differ are nearly independent: take the better of each."""
    differs = (old.on != new.on).any(1)
    differs = differs | previous(differs, False)  # a start may move to the period after
    # A stretch also owns the periods up to the next, whose costs it changes through the ramps.
    stretch = jnp.maximum(jnp.cumsum(differs & ~previous(differs, False)), 1)
    together = stretch[:, None] == stretch  # [T, T]
    losses = judge.losses(old, new)
    by_stretch = jnp.where(together, losses[:, None], 0).sum(2)  # [K, T] of each period's own
    take = by_stretch[0] < 0
    if len(losses) > 1:
        # Stretches then interact through the cuts. Try each cut's choice, and each stretch alone.
        options = jnp.concatenate([by_stretch < 0, together])
        outcomes = jnp.where(options[:, None], losses, 0).sum(2) + judge.margins(old)
        take = options[outcomes.max(1).argmin()]

    on = jnp.where(take[:, None], new.on, old.on)
    child = Nest(
        on=on,
        running_cost=jnp.where(take, new.running_cost, old.running_cost),
        start_cost=switching_costs(judge.rules, on).sum(1),  # bars a broken minimum time
        shortfall=jnp.where(take, new.shortfall, old.shortfall),
    )
    new_loss, child_loss = judge.loss(old, new), judge.loss(old, child)
    winner = choose(new_loss < child_loss, new, child)
    return choose(jnp.minimum(new_loss, child_loss) <= 0, winner, old)


def _pick(nests: Nest, index: Array | int) -> Nest:
    return Nest(*(jnp.asarray(x).at[index].get(mode="clip") for x in nests))
