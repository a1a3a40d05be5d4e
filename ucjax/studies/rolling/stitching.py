"""Solve a long case in overlapping windows, and stitch the periods kept into one schedule."""

import contextlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import PRICE_KEYS
from ucjax.formats.series import Table
from ucjax.model.case import Case
from ucjax.model.request import WarmStart
from ucjax.model.solution import Multipliers, Solution, schedule_fields
from ucjax.model.status import Status
from ucjax.results.document import answer_of, refusal, search_document
from ucjax.results.network_document import congestion
from ucjax.results.window_folder import Record, WindowFolder
from ucjax.runtime import host_loop
from ucjax.runtime.job import Options
from ucjax.studies.rolling import windows
from ucjax.studies.rolling.plan import WindowPlan
from ucjax.studies.rolling.stores import Stores

# What a record's key begins with, if it holds prices.
_PRICE, _BUDGET, _BUS, _PRODUCT = "price ", "budget ", "bus price ", "product "
_CODES = "limit_codes"  # the one part of a plan that has no time axis


def roll(
    document: Document,
    plan: WindowPlan,
    options: Options,
    folder: Path | None,
    progress: Callable[[int], object],
    monitoring_room: int = 1,
) -> Document:
    """Windows found in `folder` are not solved again. `progress` gets the number done so far."""
    roller = _Roller(document, plan.periods, options, monitoring_room)
    noted = document | {"notes": [*document.get("notes", ()), *roller.stores.notes]}
    stitched: dict[str, Table] = {}
    binding: list[Document] = []
    seam, warm, rows = windows.first_seam(roller.case), WarmStart(), []
    settings = {**plan._asdict(), **options.used, "gap": options.gap, "rounds": options.rounds}
    with contextlib.ExitStack() as stack:
        store = (
            stack.enter_context(WindowFolder.opened(folder, document, settings)) if folder else None
        )
        edges = itertools.pairwise([*plan.firsts, int(document["time_periods"])])
        for number, (first, end) in enumerate(edges):
            record = store.read(number) if store else None
            if record is None:
                window, solution = roller.solve(first, seam, warm)
                if not np.isfinite(solution.cost):
                    return _failure(noted, window, solution, first, options)
                record = _record(document, solution, first, end - first)
                if store:
                    store.write(number, record)
            for key, values in record.kept.items():
                whole = (*values.shape[:-1], len(roller.case.demand))
                if key not in stitched:
                    stitched[key] = np.zeros(whole, bool if key == "on" else float)
                stitched[key][..., first:end] = values
            rows.append({"first_period": first + 1, "periods_kept": end - first, **record.figures})
            binding += record.congestion
            ahead: Any = {
                key: x if key == _CODES else _shifted(x, end - first)
                for key, x in record.plan.items()
            }
            seam = windows.next_seam(
                roller.case, first, seam, record.kept, ahead.pop("on")[:, 0] > 0
            )
            # Not the commitment: with a guessed tail it is valid but dear, and hides the dive's.
            warm = WarmStart(multipliers=Multipliers(**ahead))
            progress(number + 1)
    result = search_document(noted, _answer(stitched, rows), options.used)
    return result | ({"congestion": binding} if "congestion" in result else {}) | {"windows": rows}


def _answer(stitched: dict[str, Table], rows: list[Document]) -> Document:
    def marked(mark: str) -> dict[str, Table]:
        return {key.removeprefix(mark): x for key, x in stitched.items() if key.startswith(mark)}

    return stitched | {
        "status": Status.FEASIBLE,
        "lower_bound": np.nan,
        "prices": marked(_PRICE),
        "budgets": {key: series.mean(1) for key, series in marked(_BUDGET).items()} or None,
        "reserve_products": marked(_PRODUCT) or None,
        "network": marked(_BUS) | {"is_crowded": any("is_crowded" in row for row in rows)},
    }


class _Roller:
    def __init__(self, document: Document, periods: int, options: Options, room: int) -> None:
        self._periods, self._options, self.stores = periods, options, Stores(document)
        case: Case = jax.device_get(build_case(document))
        fleets = self.stores.without_cycles(case.fleets)
        self.case = case.replace(fleets=fleets, monitoring_room=room)

    def solve(self, first: int, seam: windows.Seam, warm: WarmStart) -> tuple[Case, Solution]:
        """If that fails, try again with no more in the fleets than their later limits need, and
        with all that is left of each budget."""
        window = windows.window_of(self.case, first, self._periods, seam)
        is_last = first + self._periods == len(self.case.demand)
        for attempt, strict in enumerate((True, False)):
            case = windows.with_later_needs(window, self.case, self.stores, seam, strict=strict)
            options = self._options._replace(seed=np.bitwise_xor(self._options.seed, attempt))
            if is_last and self.stores.need_room_at_the_end(case):
                # Stored energy is seldom worthless, so a store may well return without its cap.
                uncapped = case.fleets.replace(energy_maximum=window.fleets.energy_maximum)
                solution = host_loop.solve(case.replace(fleets=uncapped), options, warm)
                final = np.asarray(solution.energy)[:, -1]
                if np.isfinite(solution.cost) and self.stores.have_returned(final):
                    break
            solution = host_loop.solve(case, options, warm)
            if np.isfinite(solution.cost):
                break
        return case, solution


def _record(document: Document, solution: Solution, first: int, periods: int) -> Record:
    # The validator works out the lines' flows from the rest.
    series = {
        k: x for k, x in schedule_fields(solution).items() if x is not None and k != "line_flow"
    }
    figures = {"gap": float(solution.gap), "rounds": int(solution.history.rounds)}
    binding = []
    if (network := solution.network) is not None:
        series |= {_BUS + key: getattr(network, key) for key in PRICE_KEYS}
        figures |= {"is_crowded": True} if network.is_crowded else {}
        found = congestion(document, vars(network))
        binding = [x | {"period": first + x["period"]} for x in found if x["period"] <= periods]
    series |= {_PRICE + key: x for key, x in vars(solution.prices).items()}
    if solution.reserve_products is not None:
        series |= {_PRODUCT + key: x for key, x in vars(solution.reserve_products).items()}
    if solution.budgets is not None:  # each window's prices, in every period that it keeps
        prices = {key: x for key, x in vars(solution.budgets).items() if key != "used"}
        series |= {_BUDGET + key: np.outer(x, np.ones(periods)) for key, x in prices.items()}
    # The budgets' prices have no time axis to shift, and start cold.
    plan = {k: x for k, x in vars(solution.multipliers).items() if x is not None and k != "budgets"}
    return Record(
        kept={key: np.asarray(x[..., :periods], float).round(8) for key, x in series.items()},
        plan={
            key: np.asarray(x) if key == _CODES else np.asarray(x, float).round(4)
            for key, x in (plan | {"on": solution.on}).items()
        },
        figures=figures,
        congestion=binding,
    )


def _shifted(series: Table, periods: int) -> Table:
    """For the next window. Prices that are NaN start cold."""
    return np.concatenate([series[..., periods:], np.nan * series[..., :periods]], axis=-1)


def _failure(
    document: Document, window: Case, solution: Solution, first: int, options: Options
) -> Document:
    """What is proven of a window is not proven of the case, since earlier windows had a choice."""
    failed = search_document(case_document(window), answer_of(solution), options.used)
    own = failed["reasons"]
    reasons = [x | {"period": first + x["period"], "proven": False} for x in own]
    for reason, before in zip(reasons, own, strict=True):
        if "other_periods" in before:
            reason["other_periods"] = [first + period for period in before["other_periods"]]
        reason["text"] = reason["text"].replace(
            f"period {before['period']}", f"period {reason['period']}"
        )
    opening = (
        f"No schedule was found for periods {first + 1} to {first + len(window.demand)} after the "
        "windows before them. A longer window or shortfall prices may help."
    )
    message = " ".join([opening, *(reason["text"] for reason in reasons)])
    header = {key: failed[key] for key in ("solver", "notes") if key in failed}  # if it was crowded
    return refusal(document, reasons, options.used) | {"message": message} | header
