"""Short codes of schedules and states, by which the search knows what it has seen.

Two that differ share a code only by rare chance, which costs a try and never makes a result wrong.
"""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.problem import Problem

# Odd multipliers whose bits are spread evenly: 2^32 over the golden ratio, and over the root of 2.
GOLDEN, ROOT = 0x9E3779B9, 0xB504F333
NEGLIGIBLE_SIZE = 0.01  # of a typical unit


def mixed(code: Array) -> Array:
    """Scatter the bits of whole numbers."""
    code = code.astype(jnp.uint32) * jnp.uint32(GOLDEN)
    code = (code ^ (code >> 15)) * jnp.uint32(ROOT)
    return code ^ (code >> 13)


def asset_codes(problem: Problem) -> Array:
    """[N + F] Twins share one, since swapping their schedules gives nothing new.

    A negligible unit has 0, and is ignored: its many schedules would crowd out all that matter.
    """
    units, rules = problem.units, problem.units.rules
    traits = [units.minimum, units.span, units.base_cost[0], units.marginal[0, 0], units.floor[0]]
    traits += [rules.on_t0, rules.up_minimum, (units.ceiling > 0).sum(0)]
    traits += [rules.first_start_cost[-1], (rules.first_start_cost + rules.stop_cost).argmin(0)]
    bits = lax.bitcast_convert_type(jnp.stack([x.astype(jnp.float32) for x in traits]), jnp.uint32)
    of_units = mixed(bits + mixed(jnp.arange(len(traits)))[:, None]).sum(0, dtype=jnp.uint32)
    of_units *= units.size > NEGLIGIBLE_SIZE * problem.unit_size
    return jnp.concatenate([of_units, mixed(1 + jnp.arange(problem.storage.inflow.shape[1]))])


def joint_code(codes: Array, states: Array) -> Array:
    """[L] of the states [assets, L] of the assets that have these `codes`."""
    return (mixed(codes[:, None] + states.astype(codes.dtype)) * (codes[:, None] != 0)).sum(
        0, dtype=jnp.uint32
    )


def period_code(codes: Array, t: Array, on: Array, modes: Array) -> Array:
    """[L] from the commitment [N, L] and modes [F, L]. A path's code is the sum of its periods'."""
    return mixed(joint_code(codes, jnp.concatenate([on.astype(modes.dtype), modes])) + mixed(t))
