"""Refuse a case that is too large for the device that would solve it."""

import argparse
from importlib.util import find_spec

from ucjax.formats.json_file import Document
from ucjax.model.errors import InputError
from ucjax.model.options import LONGEST_SOLVE
from ucjax.runtime.limits import host_limit
from ucjax.runtime.memory import check_fits, limit_on, sizes_in


def check_size_of(case: Document, options: argparse.Namespace) -> None:
    """JAX is started only if the device may be an accelerator."""
    sizes = sizes_in(case)
    if sizes["T"] > LONGEST_SOLVE:
        raise InputError(
            f"{options.case}: has {sizes['T']:,} periods, and one solve takes {LONGEST_SOLVE:,} at "
            "most; use `ucjax roll`"
        )
    if getattr(options, "scheduler", None):  # each worker checks for itself
        return
    if options.device == "cpu" or (options.device == "auto" and not _has_accelerator_plugin()):
        check_fits(sizes, options.case, host_limit())
    elif not getattr(options, "coordinator", None):  # there, only the child may start JAX
        from ucjax.cli.run import make_each_core_a_device, set_up_jax
        from ucjax.runtime.devices import devices_of

        set_up_jax(options.device)
        if takes_all := options.command in ("batch", "stochastic"):
            make_each_core_a_device(case)
        devices = devices_of(options.device)
        check_fits(sizes, options.case, limit_on(devices if takes_all else devices[:1]))


def _has_accelerator_plugin() -> bool:
    return any(map(find_spec, ("jax_plugins", "libtpu")))
