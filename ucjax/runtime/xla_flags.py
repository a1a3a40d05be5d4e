"""Options of XLA that can only be given to a whole process, before JAX starts."""

import os

VARIABLE, OPTION = "XLA_FLAGS", "--xla_backend_extra_options"
# LLVM would write each vectorised loop out several times over. Long loops wait for memory, and run
# as fast without; they then compile in three quarters of the time.
NO_UNROLLING = (
    f"{OPTION}=xla_cpu_disable_loop_unrolling=1,xla_cpu_disable_slp_vectorizer=1"
    ",-force-vector-interleave=1"
)


def compile_sooner() -> None:
    """For a process that is ours. The user's own choice of such options stands."""
    if OPTION not in (flags := os.environ.get(VARIABLE, "")):
        os.environ[VARIABLE] = f"{flags} {NO_UNROLLING}".strip()
