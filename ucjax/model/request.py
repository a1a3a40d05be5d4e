"""What a solve is asked, in the form that its compiled programs take."""

import dataclasses
from typing import NamedTuple

import jax
from jax import Array

from ucjax.model.fields import declare
from ucjax.model.solution import Multipliers


class Request(NamedTuple):
    """All of it is data, so that every request shares one program.

    Only the seed steers the search, so a later stop continues the same search.
    """

    seed: Array  # []
    gap: Array  # [] at which the search ends
    rounds: Array  # [] after which it does
    spare_rounds: Array  # [] more, which a brief search takes while its gap is wide
    is_automatic: Array  # [] whether the next three apply as well
    patience: Array  # [] rounds without a gain
    most_patience: Array  # [] however wide the gap
    most_work: Array  # [] dispatches


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class WarmStart:
    multipliers: Multipliers | None = None
    on: Array | None = declare("NT", default=None)  # a commitment to try first
