"""The `batch` command, up to the point where it needs JAX."""

import argparse
import dataclasses
import math
import tempfile
from pathlib import Path

from ucjax.audit.schedule import commitment_faults
from ucjax.cli.case_input import read_options
from ucjax.cli.outputs import about_run
from ucjax.cli.terminal import printable, tell
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule, read_commitment
from ucjax.formats.scenarios.scenario_file import ScenarioFile
from ucjax.formats.series import forced_out
from ucjax.formats.validation import refuse
from ucjax.model.errors import InputError
from ucjax.results.batch_folder import BatchFolder
from ucjax.results.progress_folder import fingerprint
from ucjax.results.tally import STATUSES
from ucjax.studies.batch.uncertainty import DEFAULT, Uncertainty, sample_names


def run_batch(case: Document, options: argparse.Namespace) -> BatchFolder:
    if (options.scenarios is None) == (options.sample is None):
        raise InputError("batch: give either a scenario file or --sample N")
    uncertainty = uncertainty_of(options)
    proves = options.prove is not False
    if proves and options.commitment is not None:
        raise InputError("--prove: has nothing to prove at a given --commitment")
    on = None if options.commitment is None else _read_commitment(options.commitment, case)

    how = read_options(options)
    with tempfile.TemporaryFile() as spool:
        file = None if options.sample else ScenarioFile(options.scenarios, case, spool, how)
        for note in file.notes if file else ():
            tell(f"note: {printable(note)}")
        names = file.names if file else sample_names(options.sample)
        settings = {
            "case": fingerprint(case),
            "scenarios": file.fingerprint if file else {"count": len(names), **vars(uncertainty)},
            "commitment": on and fingerprint(on),
            **{
                key: getattr(options, key)
                for key in ("method", "gap", "rounds", "seed", "schedules")
            },
            **({"prove": options.prove} if proves else {}),
        }
        folder = BatchFolder(
            options.out,
            case,
            names,
            schedules=options.schedules,
            proves=proves,
            probabilities=file.probabilities if file else None,
        )
        with folder.opened(settings, about_run(case, options)):
            if missing := folder.missing_files:
                more = f", with {len(missing) - 1:,} more" * (len(missing) > 1)
                tell(f"note: {missing[0]} is missing, and is solved again{more}")
            if missing or folder.tally.count < len(names):
                from ucjax.cli.batch_run import solve_the_rest

                solve_the_rest(case, file or uncertainty, len(names), on, folder, options)
            folder.write_statistics()
    return folder


def uncertainty_of(options: argparse.Namespace) -> Uncertainty:
    given = {key: value for key in vars(DEFAULT) if (value := getattr(options, key)) is not None}
    if given and options.sample is None:
        raise InputError(f"--{next(iter(given)).replace('_', '-')}: needs --sample")
    return dataclasses.replace(DEFAULT, **given)


def batch_summary(folder: BatchFolder, seconds: float) -> list[str]:
    files = f"files      {folder.path}: {', '.join(folder.tables())}"
    return [*spread_lines(folder), f"time       {seconds:.1f} s", files]


def spread_lines(folder: BatchFolder) -> list[str]:
    figures = folder.tally.statistics()
    counts = ", ".join(f"{figures[status]:,} {status}" for status in STATUSES if figures[status])
    weighted = "; the figures below are weighted by probability" * folder.tally.is_weighted
    lines = [
        f"scenarios  {figures['scenarios']:,}: {counts}{weighted}",
        f"shortfall  in {figures['shortfall_chance']:.2%}, load or reserve is not met",
    ]
    spreads = {"cost": "cost", "unserved_energy": "unserved", "reserve_shortfall": "reserve"}
    units = {"cost": "", "unserved_energy": " MWh", "reserve_shortfall": " MWh short"}
    for key, label in spreads.items():
        if math.isfinite(figures["cost_mean"]) and (key == "cost" or figures[f"{key}_maximum"]):
            mean, low, high, tail = (
                figures[f"{key}_{x}"] for x in ("mean", "q05", "q95", "cvar95")
            )
            lines.append(
                f"{label:<11}mean {mean:,.2f}{units[key]}; 5% to 95%: {low:,.2f} to {high:,.2f}; "
                f"CVaR 95%: {tail:,.2f}"
            )
    return lines


def _read_commitment(path: Path, case: Document) -> list[list[float]]:
    result = read_commitment(path, case)
    if not has_schedule(result):
        raise InputError(f"{path}: has the status {result['status']}, and no commitment")
    on = [result["thermal_generators"][name]["on"] for name in case["thermal_generators"]]
    refuse(path, _faults_of_what_is_kept(case, on))
    return on


def _faults_of_what_is_kept(case: Document, on: list[list[float]]) -> list[str]:
    """A forced outage cuts a series short, and a quick start's is only a first guess."""
    units, kept = case["thermal_generators"], {}
    is_lost = forced_out(list(units.values()), int(case["time_periods"]))
    for (name, unit), series, lost in zip(units.items(), on, is_lost, strict=True):
        if not (unit.get("quick_start") and set(series) <= {0, 1}):
            kept[name] = {"on": ~lost * series}
    bound = case | {"thermal_generators": {name: units[name] for name in kept}}
    return commitment_faults(bound, {"thermal_generators": kept})
