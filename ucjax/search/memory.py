"""What the search has tried, so that it proposes something else."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch, Mode, modes_of
from ucjax.model.problem import Problem
from ucjax.numerics.arrays import choose
from ucjax.search.fingerprints import asset_codes, period_code

# A candidate that fell short is blamed on so many periods, which end one after its worst.
BLAMED_PERIODS = 4


class Memory(NamedTuple):
    """The codes of the last M candidates, newest first. 0 stands for none."""

    paths: Array  # [M, 2, T] the code of each beginning: of the commitment alone, and with modes
    blamed: Array  # [M, 2, T] that of the blamed periods, in the last of them
    commitments: Array  # [3 M] of whole commitments, which the neighbours use up faster


def empty(size: int, periods: int) -> Memory:
    paths = jnp.zeros((size, 2, periods), jnp.uint32)
    return Memory(paths, paths, jnp.zeros(3 * size, jnp.uint32))


def is_tried(memory: Memory, problem: Problem, on: Array) -> Array:
    """Whether a commitment [T, N] was dispatched, with any modes."""
    modes = jnp.zeros(problem.storage.inflow.T.shape, jnp.int32)
    by_period = period_code(asset_codes(problem), jnp.arange(len(on)), on.T, modes)
    return (memory.commitments == by_period.sum(dtype=jnp.uint32)).any()


def remembered(memory: Memory, problem: Problem, proposed_modes: Array, judged: Dispatch) -> Memory:
    charge, discharge = judged.x.flows
    modes = modes_of(problem.storage, discharge - charge, problem.tolerance)
    modes = jnp.where(proposed_modes == Mode.OPEN, modes, proposed_modes)
    codes, t = asset_codes(problem), jnp.arange(len(modes), dtype=jnp.int32)
    by_period = jnp.stack([period_code(codes, t, judged.on.T, x.T) for x in (0 * modes, modes)])
    last = jnp.minimum(judged.violation.argmax() + 1, t[-1])
    is_blamed = ~judged.is_valid & (t <= last) & (t > last - BLAMED_PERIODS)
    newest = Memory(
        paths=jnp.cumsum(by_period, 1, dtype=jnp.uint32),
        blamed=(by_period * is_blamed).sum(1, keepdims=True, dtype=jnp.uint32) * (t == last),
        commitments=by_period[0].sum(dtype=jnp.uint32),
    )
    longer = jax.tree.map(lambda new, old: jnp.concatenate([new[None], old[:-1]]), newest, memory)
    is_known = (memory.commitments == newest.commitments).any()
    longer = longer._replace(commitments=choose(is_known, memory.commitments, longer.commitments))
    return choose((memory.paths[:, 1, -1] == newest.paths[1, -1]).any(), memory, longer)
