"""The `roll` and `ev` commands, from the point where they need JAX."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import jax

from ucjax.cli.interrupts import leave_at_once, on_interrupt
from ucjax.cli.progress import counting
from ucjax.formats.json_file import Document
from ucjax.model.options import STRATEGIES
from ucjax.runtime.devices import computing_on
from ucjax.runtime.program_cache import default_folder
from ucjax.studies.charging.comparison import compare
from ucjax.studies.repeated import Search
from ucjax.studies.rolling.plan import WindowPlan
from ucjax.studies.rolling.stitching import roll


def run_roll(
    case: Document, plan: WindowPlan, folder: Path | None, options: argparse.Namespace
) -> Document:
    with _running(options, len(plan.firsts), "windows") as (search, progress):
        return roll(case, plan, search, folder, progress)


def run_ev(case: Document, options: argparse.Namespace) -> Document:
    with _running(options, len(STRATEGIES), "strategies") as (search, progress):
        return compare(case, search, progress)


@contextlib.contextmanager
def _running(
    options: argparse.Namespace, total: int, unit: str
) -> Iterator[tuple[Search, Callable[[int], object]]]:
    jax.config.update("jax_enable_x64", True)
    with (
        computing_on(options.device),
        on_interrupt(leave_at_once),
        counting(total, 0, unit, quiet=options.quiet) as bar,
    ):
        search = Search(options.method, options.gap, options.rounds, options.seed, default_folder())
        yield search, lambda done: bar.update(done - bar.n)
