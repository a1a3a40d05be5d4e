"""A plan's output folder: that of a batch, with plan.json. A run replaces its earlier self.

plan.json is removed first and written last, so the tables beside one are always its own.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ucjax.formats.file_names import json_file_names
from ucjax.formats.json_file import Document, read_json, write_json
from ucjax.formats.output_file import write_text, writing
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.model.errors import InputError
from ucjax.results.batch_folder import MANIFEST, ROWS, BatchFolder
from ucjax.results.progress_folder import claimed

PLAN = "plan.json"
PLAN_MANIFEST = "progress/plan.json"


def plan_in(folder: Path) -> Document | None:
    """Not yet checked. A batch's folder may hold a file of that name too, which is not its plan."""
    if (folder / MANIFEST).exists() or not (folder / PLAN).is_file():
        return None
    plan = read_json(folder / PLAN)
    return plan if plan.get("kind") == "plan" else None


class PlanFolder(BatchFolder):
    def __init__(
        self, path: Path, case: Document, scenarios: ScenarioSet, *, schedules: bool
    ) -> None:
        names, probabilities = scenarios.names, scenarios.probabilities
        super().__init__(path, case, names, schedules=False, probabilities=probabilities)
        if schedules:
            self._files = json_file_names(names, reserved=[Path(PLAN).stem])
            self._given["file"] = self._files

    @contextlib.contextmanager
    def opened(self, settings: Document, about: Document | None = None) -> Iterator[None]:
        """An earlier run's files stay until there is something to put in their place.

        A run that found no plan leaves nothing worth keeping, so any other may follow it.
        """
        manifest = self.path / PLAN_MANIFEST
        with writing(self.path):
            is_taken = manifest.exists() and ((self.path / ROWS).exists() or self._journal.exists())
            if not is_taken or (self.path / MANIFEST).exists():
                self._refuse_to_overwrite([PLAN] * (not self._holds_a_failure()))
        with claimed(manifest, settings, self.path, anew=not is_taken, about=about):
            yield

    def owns(self, file: Path) -> bool:
        is_inside = file.resolve().parent == self.path.resolve()
        return is_inside and file.resolve().name in (PLAN, *self._own_files())

    def begin(self) -> None:
        """Before the first scenario is added."""
        self._clear()
        with writing(self.path):
            write_text(self.path / ROWS, self._replay())

    def write_plan(self, plan: Document) -> None:
        write_json(self.path / PLAN, plan)

    def write_failure(self, plan: Document) -> None:
        """Without a plan there are no tables either."""
        self._clear()
        self.write_plan(plan)

    def _holds_a_failure(self) -> bool:
        try:
            return (plan := plan_in(self.path)) is not None and not has_schedule(plan)
        except InputError:
            return False

    def _clear(self) -> None:
        """The rows go last, since they mark the other files as ours."""
        with writing(self.path):
            for name in (PLAN, *reversed(self._own_files())):
                (self.path / name).unlink(missing_ok=True)
