"""Run HiGHS, judge what it returns, add tangents and limits, and repeat until the target is met.

Nothing that HiGHS says is taken against evidence. A schedule counts once our own dispatch and the
validator have passed it, and a bound only while no valid schedule is cheaper.
"""

import math
import time
from typing import Any, NamedTuple, Protocol

import numpy as np

from ucjax.audit.schedule import audit
from ucjax.formats.series import Entry, series_of
from ucjax.model.status import ProofEnd
from ucjax.model.tolerances import COST_TOLERANCE
from ucjax.proof import highs
from ucjax.proof.effort import Effort, Watcher, is_tiny, most_work
from ucjax.proof.formulation import Choices, Milp
from ucjax.proof.leeway import EXACT, leeway_for
from ucjax.proof.monitoring import Monitoring
from ucjax.proof.sparse import Arrays
from ucjax.proof.tangents import Tangents
from ucjax.results.document import Answer, schedule_document
from ucjax.results.gaps import gap_between

MOST_RUNS = 12  # besides those whose schedule passes a limit that had no row
ROOT_NODES = 50  # what the first node of a run counts for, with its presolve and its cuts
HAIR = 1e-7  # relative: neither our dispatch nor HiGHS resolves a cost more finely
# Shares of the gap target: for HiGHS's own gap without and with tangents, and for those.
EXACT_SHARE, CURVED_SHARE, TANGENT_SHARE = 0.9, 0.5, 0.4
# On a small case the last of the gap takes few nodes, and often holds the very optimum.
SHARE_IN_LIMITED_WORK = 0.1


class Dispatcher(Protocol):
    def prepare(self) -> None:
        """Begin to compile, since a dispatch is likely to be asked for."""

    def valid_schedule(self, choices: Choices) -> Answer | None:
        """Our own dispatch of them, if the validator passes it."""


class Findings(NamedTuple):
    best: Answer | None  # the very one that was given, unless a cheaper one was found
    bound: float  # infinite if there is no schedule
    ended: ProofEnd
    nodes: int
    discarded: int  # claims of HiGHS that the evidence refuted
    rejected: int  # schedules of HiGHS that could not be made valid


class Refinement:
    """`best` is a valid schedule, and `bound` a true one."""

    def __init__(
        self,
        case: Entry,
        best: Answer | None,
        bound: float,
        dispatcher: Dispatcher,
        effort: Effort,
        watcher: Watcher,
    ) -> None:
        self._case, self._dispatcher, self._watcher = case, dispatcher, watcher
        self._best, self._known_bound, self._gap = best, bound, effort.gap
        seconds = math.inf if effort.seconds is None else effort.seconds
        self._deadline = time.monotonic() + seconds
        self._work_left = most_work(case) if effort.seconds is None else math.inf
        self._claims: list[float] = []  # HiGHS's bounds, as far as they stand
        self._judged: set[bytes] = set()
        self._nodes = self._discarded = self._rejected = 0
        self._is_careful = False
        self._stopped: ProofEnd | None = None
        self._tangents = Tangents(case).spread_within(self._tangent_error())
        self._monitoring = Monitoring(case) if "buses" in case else None
        self._leeway, self._runs_left = EXACT, MOST_RUNS
        if best is not None:
            self._tangents.add(best["power"], 0)
            self._leeway = leeway_for(case, best)
            self._passes_new_limit(schedule_document(case, best))

    def run(self) -> Findings:
        while self._runs_left and not self._reason_to_end() and self._run_again():
            self._runs_left -= 1
        ended = self._reason_to_end() or ProofEnd.STALLED
        bound = math.inf if ended == ProofEnd.INFEASIBLE else self._bound
        return Findings(self._best, bound, ended, self._nodes, self._discarded, self._rejected)

    @property
    def _cost(self) -> float:
        return math.inf if self._best is None else float(self._best["cost"])

    @property
    def _size(self) -> float:
        """Of the optimum, as far as it is known."""
        sizes = [abs(x) for x in (self._cost, self._bound) if math.isfinite(x)]
        return min(sizes, default=0)

    @property
    def _bound(self) -> float:
        bound = max([self._known_bound, *filter(math.isfinite, self._claims)])
        under, over = (_share(x, self._cost) for x in (HAIR, COST_TOLERANCE))
        is_level = self._best is not None and -under <= bound - self._cost <= over
        return self._cost if is_level else bound

    def _tangent_error(self) -> float:
        """That is allowed in a period, where about one unit runs between its limits."""
        return TANGENT_SHARE * max(self._gap, HAIR) * self._size / int(self._case["time_periods"])

    def _reason_to_end(self) -> ProofEnd | None:
        if gap_between(self._cost, self._bound) <= self._gap:
            return ProofEnd.GAP_MET
        if self._claims.count(math.inf) > 1:  # with presolve and costs, and without either
            return ProofEnd.INFEASIBLE
        if not self._goes_on(highs.Outcome()):
            return self._stopped
        return ProofEnd.WORK_LIMIT if self._work_left <= 0 else None

    def _goes_on(self, latest: highs.Outcome) -> bool:
        if self._stopped is None:
            bound = min(max(self._bound, latest.bound), self._cost)
            self._stopped = self._watcher.proving(self._nodes + latest.nodes, self._cost, bound)
        if self._stopped is None and time.monotonic() >= self._deadline:
            self._stopped = ProofEnd.TIME_LIMIT
        if self._stopped is None and latest.cost < self._cost - self._gap * self._size:
            self._dispatcher.prepare()
        return self._stopped is None

    def _run_again(self) -> bool:
        """Returns whether one more run could tell anything new."""
        milp, best = Milp(self._case, self._tangents, self._leeway, self._monitoring), self._best
        arrays = milp.scaled_arrays(self._size)
        if is_cross_check := math.inf in self._claims:
            arrays = arrays._replace(cost=0 * arrays.cost)
        start = milp.whole_values(best["on"], best["charge"], best["discharge"]) if best else None
        outcome = highs.run(arrays, self._options(arrays), start, self._goes_on)
        self._nodes += outcome.nodes
        self._work_left -= (outcome.nodes + ROOT_NODES) * len(arrays.weights)
        if outcome.bound == math.inf or not is_cross_check:
            self._claims.append(outcome.bound)

        faults = self._discarded + self._rejected
        is_refined = outcome.values is not None and self._judge(milp, outcome)
        self._discard_refuted(has_solution=outcome.values is not None)
        is_sound = faults == self._discarded + self._rejected
        if (is_refined and is_sound) or (is_cross_check and self._best is not None):
            return True
        was_careful, self._is_careful = self._is_careful, True
        awaits_cross_check = not is_cross_check and math.inf in self._claims
        return not was_careful or awaits_cross_check

    def _options(self, arrays: Arrays) -> dict[str, Any]:
        share = CURVED_SHARE if self._tangents.are_needed else EXACT_SHARE
        if math.isfinite(self._work_left):
            share = SHARE_IN_LIMITED_WORK
        options = {"mip_rel_gap": share * self._gap / (1 + self._gap), "mip_abs_gap": 0.0}
        options |= highs.IF_TINY if is_tiny(self._case) else {}
        if math.isfinite(self._work_left):
            options["mip_max_nodes"] = math.ceil(self._work_left / max(len(arrays.weights), 1))
        if math.isfinite(self._deadline):
            options["time_limit"] = max(self._deadline - time.monotonic(), 0.0)
        if self._is_careful:
            options |= highs.WITHOUT_PRESOLVE
            # A strict tolerance makes "infeasible" likelier, so it is no way to test that claim.
            options |= highs.STRICT if self._rejected or math.inf not in self._claims else {}
        return options

    def _judge(self, milp: Milp, outcome: highs.Outcome) -> bool:
        """Keep its schedule if that is valid and cheaper. Returns whether the MILP has changed."""
        assert outcome.values is not None
        schedule, choices = milp.schedule(outcome.values), milp.choices(outcome.values)
        is_insecure = self._passes_new_limit(schedule)
        self._runs_left += is_insecure
        units = list(schedule.get("thermal_generators", {}).values())
        outputs = [series_of(units, "power", milp.model.periods)]
        to_beat = math.inf if self._best is None else self._cost - _share(HAIR, self._cost)
        # Tangents make a schedule look cheaper than it is, which alone is not worth compiling for.
        is_met = gap_between(self._cost, self._bound) <= self._gap
        promised = audit(self._case, schedule).cost if is_met else outcome.cost
        key = choices.on.tobytes() + choices.modes.tobytes()
        if promised < to_beat and key not in self._judged:
            if (found := self._dispatcher.valid_schedule(choices)) is not None:
                self._judged.add(key)
                outputs.append(found["power"])
                self._best = found if found["cost"] < to_beat else self._best
            elif not is_insecure:  # otherwise these choices were never said to keep every limit
                self._judged.add(key)
                self._rejected += 1
        least_error = self._tangent_error() / (4 * max(len(units), 1))
        added = sum(self._tangents.add(np.asarray(x), least_error) for x in outputs)
        return added > 0 or is_insecure

    def _passes_new_limit(self, schedule: Entry) -> bool:
        return self._monitoring is not None and self._monitoring.screen(schedule)

    def _discard_refuted(self, *, has_solution: bool) -> None:
        highest = self._cost + _share(COST_TOLERANCE, self._cost)
        standing = [
            claim
            for claim in self._claims
            if claim <= highest and not (has_solution and claim == math.inf)
        ]
        self._discarded += len(self._claims) - len(standing)
        self._claims = standing


def _share(share: float, cost: float) -> float:
    return share * max(abs(cost), 1)
