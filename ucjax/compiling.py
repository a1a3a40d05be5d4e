"""Compile a program for a process that runs it only briefly, as the commands do."""

import functools

import jax

# On JAX 0.10 these more than halve the compile time, and cost a little run time. They can only be
# given for a whole program, so `ucjax.solve`, which may be part of one, does without.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


def compile_quickly(program: jax.stages.Lowered, platform: str) -> jax.stages.Compiled:
    return program.compile(_known_options() if platform == "cpu" else None)


@functools.cache
def _known_options() -> dict[str, bool | int | str]:
    """XLA drops options between releases, and refuses those that it does not know."""

    def is_known(name: str) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile({name: _QUICK[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _QUICK.items() if is_known(name)}
