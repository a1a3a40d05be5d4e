"""Know a failed allocation, whichever library reports it."""

import errno

from ucjax.runtime.limits import Limit, host_limit

# As XLA, Python's threads and the loader of libraries word it.
_SIGNS = (
    *("resource_exhausted", "out of memory", "bad_alloc", "cannot allocate memory"),
    *("can't start new thread", "failed to map segment"),
)


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return any(sign in str(error).lower() for sign in _SIGNS)


def out_of_memory(error: BaseException, limit: Limit | None = None) -> str:
    """The message. The library's own words tell whether it was on an accelerator."""
    words = "".join(f" ({line[:200]})" for line in str(error).strip().splitlines()[:1])
    try:
        return f"ran out of memory{words}; {limit or host_limit()}"
    except (MemoryError, ImportError):
        return f"ran out of memory{words}"
