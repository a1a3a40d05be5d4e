"""Look up the names by which one part of a case refers to another."""

from collections.abc import Collection, Iterator

from ucjax.formats.case_rules import FILE_GROUPS, has_half_character
from ucjax.formats.json_file import Document
from ucjax.formats.validation import MOST_LISTED, Location, Problem, suggestion

_MOST_SEARCHES = 2_000_000  # comparisons of two names, in the search for those that were meant


class Advice:
    """Near misses among some names, for as many errors as can be listed and searched quickly."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names
        self._left = min(MOST_LISTED, _MOST_SEARCHES // max(len(names), 1))

    def on(self, name: object) -> str:
        self._left -= 1
        return suggestion(name, self._names) if isinstance(name, str) and self._left >= 0 else ""


class AssetNames:
    """Of a case whose groups are objects."""

    def __init__(self, case: Document) -> None:
        self.groups_of: dict[str, list[str]] = {}
        for group in FILE_GROUPS:
            for name in case.get(group, ()):
                self.groups_of.setdefault(name, []).append(group)
        self._advice = Advice(self.groups_of)

    def fault(self, name: str) -> str | None:
        """Why the name is not that of exactly one asset."""
        groups = self.groups_of.get(name, [])
        if len(groups) > 1:
            return f"names an asset in each of {' and '.join(groups)}; rename one of them"
        return None if groups else f"no unit, plant or fleet has this name{self._advice.on(name)}"


def groups_are_sound(known: list[Problem]) -> bool:
    return {problem.location for problem in known}.isdisjoint((group,) for group in FILE_GROUPS)


def entries_of(case: Document, *groups: str) -> Iterator[tuple[Location, Document]]:
    for group in groups:
        if isinstance(entries := case.get(group), dict):
            yield from (((group, name), x) for name, x in entries.items() if isinstance(x, dict))


def sound_entries(
    case: Document, group: str, known: list[Problem]
) -> Iterator[tuple[Location, Document]]:
    """Those in which the schema found nothing wrong, with their places."""
    unsound = {problem.location[:2] for problem in known}
    if (group,) not in unsound:
        for name, entry in case.get(group, {}).items():
            if (group, name) not in unsound and not (known and has_half_character(name)):
                yield (group, name), entry


def shared_name_problems(case: Document) -> Iterator[Problem]:
    """Groups that become one in the working document cannot share a name."""
    for group, host in (("storage", "ev_fleets"), ("flexible_demand", "renewable_generators")):
        own, others = case.get(group), case.get(host)
        if isinstance(own, dict) and isinstance(others, dict):
            cause = f"{host} has an asset of this name too; rename one of them"
            yield from (Problem((group, name), cause) for name in own if name in others)
