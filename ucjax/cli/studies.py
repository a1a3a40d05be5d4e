"""The `roll` and `ev` commands, from the point where they need JAX."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import jax

from ucjax.cli.interrupts import leave_at_once, on_interrupt
from ucjax.cli.progress import counting
from ucjax.cli.run import options_of, set_up_jax
from ucjax.formats.json_file import Document
from ucjax.model.options import STRATEGIES
from ucjax.runtime.devices import devices_of
from ucjax.studies.charging.comparison import compare
from ucjax.studies.rolling.plan import WindowPlan
from ucjax.studies.rolling.stitching import roll


def run_roll(
    case: Document, plan: WindowPlan, folder: Path | None, options: argparse.Namespace
) -> Document:
    with _running(options, len(plan.firsts), "windows") as progress:
        return roll(case, plan, options_of(options), folder, progress)


def run_ev(case: Document, options: argparse.Namespace) -> Document:
    with _running(options, len(STRATEGIES), "strategies") as progress:
        return compare(case, options_of(options), options.prove, progress)


@contextlib.contextmanager
def _running(
    options: argparse.Namespace, total: int, unit: str
) -> Iterator[Callable[[int], object]]:
    set_up_jax(options.device)
    with (
        jax.default_device(devices_of(options.device)[0]),
        on_interrupt(leave_at_once),
        counting(total, 0, unit, quiet=options.quiet) as bar,
    ):
        yield lambda done: bar.update(done - bar.n)
