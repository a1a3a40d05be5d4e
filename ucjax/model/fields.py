"""Each array of a case or a result is declared once, and the code that handles it reads that.

Building, writing, windows, scenarios, padding and the manual's table follow the declarations.
This module is free of JAX, so that what refuses a bad file can read them too.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

Tree = TypeVar("Tree")

AXES = {
    "T": "periods",
    "N": "units",
    "R": "plants",
    "F": "fleets",
    "S": "cost segments",
    "K": "start tiers",
    "B": "budgets",
    "Q": "reserve products",
    "U": "fuels",
    "E": "pollutants",
    "Z": "buses",
    "L": "lines",
    "X": "links",
    "I": "interfaces",
    "G": "monitored limits",
}
# The key of a case file that holds an entry for each row along an axis.
GROUP_KEYS = {
    "N": "thermal_generators",
    "R": "renewable_generators",
    "F": "ev_fleets",
    "B": "budgets",
    "Q": "reserve_products",
    "U": "fuels",
    "Z": "buses",
    "L": "lines",
    "X": "links",
    "I": "interfaces",
}
TIME_IF_IT_VARIES = "(T)"
FLAG = "0 or 1"  # in the place of a unit
PERIOD = "period"  # likewise: the number of a period, from 1, or 0 for none


class Replaceable:
    def replace(self, **changes: Any) -> Self:
        """Return a copy with the given fields changed."""
        old = vars(self)
        return type(self)(**old | {name: _strong(x, old.get(name)) for name, x in changes.items()})


def _strong(value: Any, old: Any) -> Any:
    """JAX compiles anew for a weakly typed value, such as `0.02` or `jnp.full(24, 5.0)`."""
    dtype: Any = getattr(old, "dtype", None)
    if getattr(dtype, "kind", None) != "f":
        return value
    if getattr(value, "weak_type", False):
        return value.astype(dtype)
    return dtype.type(value) if type(value) in (int, float) and old.shape == () else value


@dataclasses.dataclass(frozen=True, kw_only=True)
class Declaration:
    """What is known of a field. All that follows `is_optional` is an argument of `declare`."""

    owner: str  # the name of its class
    name: str
    axes: str  # letters of `AXES`, and then perhaps `TIME_IF_IT_VARIES`
    is_optional: bool  # it may be None
    unit: str = ""
    meaning: str = ""

    # In a case file, a *plain* field is the value of one key. Any other has its own converters.
    key: str = ""  # of a plain field, where that is not its name
    made_from: tuple[str, ...] = ()  # the keys behind a field that is not plain
    if_absent: float | str | None = None  # a number, or the key to copy; None if it is required

    # In a scenario.
    scales_with: tuple[str, ...] = ()  # the fields of `Scenarios` that multiply it
    in_outage: float | None = None  # its value for a unit that is out; None if it keeps its own

    # In a solve.
    padding: float = 0.0  # its value for an asset or budget that only fills a shape
    is_filled_in: bool = False  # None becomes `if_absent`, which costs the solver nothing
    is_for_studies: bool = False  # the solver never sees it

    @property
    def is_plain(self) -> bool:
        return not self.made_from

    @property
    def file_keys(self) -> tuple[str, ...]:
        return self.made_from or (self.key or self.name,)

    @functools.cached_property
    def fixed_axes(self) -> str:
        """Those that it always has."""
        return self.axes.removesuffix(TIME_IF_IT_VARIES)

    def axes_at(self, rank: int) -> str:
        """The axes of a value with so many dimensions, apart from any that lead as a batch."""
        varies = self.axes != self.fixed_axes and rank > len(self.fixed_axes)
        return self.fixed_axes + "T" if varies else self.fixed_axes


def declare(axes: str, *, default: Any = dataclasses.MISSING, **facts: Any) -> Any:
    """A dataclass field with such axes as "NT", "N(T)" or "". `facts` are `Declaration`'s."""
    if not set(axes.removesuffix(TIME_IF_IT_VARIES)) <= AXES.keys():
        raise ValueError(f"expected axes among {', '.join(AXES)}, got {axes!r}")
    declaration = Declaration(owner="", name="", axes=axes, is_optional=default is None, **facts)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


@functools.cache
def declarations(kind: Any) -> dict[str, Declaration]:
    """Those of a dataclass's own fields, by name."""
    return {
        field.name: dataclasses.replace(declaration, owner=kind.__name__, name=field.name)
        for field in dataclasses.fields(kind)
        if (declaration := field.metadata.get("declaration"))
    }


def declared_values(tree: Any) -> Iterator[tuple[Any, Declaration]]:
    """The declared fields that are not None, in a dataclass and in those that it holds."""
    kind: Any = type(tree)
    declared = declarations(kind)
    for name, value in vars(tree).items():
        if name in declared:
            if value is not None:
                yield value, declared[name]
        elif dataclasses.is_dataclass(value):
            yield from declared_values(value)


def map_declared(
    change: Callable[[Any, Declaration], Any], tree: Tree, *, even_if_none: bool = False
) -> Tree:
    """A copy of a nested dataclass, with `change` applied to each declared field."""
    kind: Any = type(tree)
    declared, values = declarations(kind), dict(vars(tree))
    for name, value in values.items():
        if name in declared:
            if even_if_none or value is not None:
                values[name] = change(value, declared[name])
        elif dataclasses.is_dataclass(value):
            values[name] = map_declared(change, value, even_if_none=even_if_none)
    changed: Tree = kind(**values)
    return changed
