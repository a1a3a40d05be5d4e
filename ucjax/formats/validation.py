"""What the case and result schemas share: value types, and errors that a person can act on."""

import difflib
import reprlib
from collections.abc import Callable, Collection
from typing import Annotated, Any, NamedTuple, TypeVar

import pydantic
from pydantic import AfterValidator, BaseModel, Field, ValidationInfo, WrapValidator
from pydantic_core import ErrorDetails

from ucjax.formats.json_file import Document
from ucjax.model.errors import InputError

FORMAT_VERSION = 1
MOST_LISTED = 100
_CHECKED_BLIND = 1_000  # values of a series, where the number of periods is itself at fault

Location = tuple[int | str, ...]
Model = TypeVar("Model", bound=BaseModel)


def _not_huge(value: float) -> float:
    # Products of two values must stay far below the solver's mark for a forbidden choice.
    if abs(value) > 1e12:
        raise ValueError("expected a size of at most 1e12")
    return value


def one_per_period(value: Any, check: Callable[[Any], list[float]], info: ValidationInfo) -> Any:
    periods = (info.context or {}).get("periods")
    if isinstance(value, list) and periods is not None and len(value) != periods:
        raise ValueError(f"has {len(value)} values, but the case has {periods} periods")
    return check(value[:_CHECKED_BLIND] if isinstance(value, list) and not periods else value)


def or_one_number(value: Any, check: Callable[[Any], list[float]], info: ValidationInfo) -> Any:
    if isinstance(value, list):
        return one_per_period(value, check, info)
    return list_or_one_number(value, check)


def list_or_one_number(value: Any, check: Callable[[Any], list[float]]) -> Any:
    if isinstance(value, list):
        return check(value)
    try:
        return check([value])
    except pydantic.ValidationError as error:
        raise ValueError(_cause(error.errors()[0], ())) from None


def _known_version(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this ucjax reads version {FORMAT_VERSION}; a newer one may read this")
    return version


Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Number = Annotated[Finite, AfterValidator(_not_huge)]
Amount = Annotated[Finite, Field(ge=0), AfterValidator(_not_huge)]
PerPeriod = Annotated[list[Number], WrapValidator(one_per_period)]
Series = Annotated[
    list[Number], WrapValidator(or_one_number, json_schema_input_type=Number | list[Number])
]
AmountSeries = Annotated[
    list[Amount], WrapValidator(or_one_number, json_schema_input_type=Amount | list[Amount])
]
Version = Annotated[int, Field(strict=True), AfterValidator(_known_version)]


class Problem(NamedTuple):
    location: Location
    cause: str
    value: object = None

    def __str__(self) -> str:
        parts = [f"item {part + 1}" if isinstance(part, int) else part for part in self.location]
        return f"{' > '.join(parts)}: {self.cause}" if parts else self.cause


def parsed(
    schema: type[Model], document: object, periods: int | None, known_keys: Collection[str] = ()
) -> tuple[Model | None, list[Problem]]:
    try:
        return schema.model_validate(document, context={"periods": periods}), []
    except pydantic.ValidationError as error:
        return None, [
            # Only problems that can be listed are worth a search for the key that was meant.
            Problem(e["loc"], _cause(e, known_keys if i < MOST_LISTED else ()), e["input"])
            for i, e in enumerate(error.errors(include_url=False))
        ]


def validate(
    schema: type[BaseModel],
    document: Document,
    source: object,
    periods: int | None,
    known_keys: Collection[str] = (),
) -> None:
    """Raise one `InputError` that lists the document's problems."""
    refuse(source, list(map(str, parsed(schema, document, periods, known_keys)[1])))


def refuse(source: object, problems: list[str]) -> None:
    refuse_with(source, [f"{source}: {problem}" for problem in problems])


def refuse_with(source: object, lines: list[str]) -> None:
    """Each line names its own file."""
    if len(lines) > MOST_LISTED:
        lines = [*lines[:MOST_LISTED], f"{source}: and {len(lines) - MOST_LISTED} more problems"]
    if lines:
        raise InputError("\n".join(lines))


def suggestion(word: str, known: Collection[str]) -> str:
    by_case = {name.lower(): name for name in known if name != word}
    near = difflib.get_close_matches(word[:100].lower(), by_case, n=1)
    return f"; did you mean {by_case[near[0]]!r}?" if near else ""


def _cause(error: ErrorDetails, known_keys: Collection[str]) -> str:
    match error["type"]:
        case "missing":
            return "is required"
        case "extra_forbidden":
            return "unknown key" + suggestion(str(error["loc"][-1]), known_keys)
        case "value_error":
            cause = str(error["ctx"]["error"])
            is_number = isinstance(error["input"], int | float) and ", got " not in cause
            return f"{cause}, got {error['input']}" if is_number else cause
        case "model_type" | "dict_type":
            cause = "expected an object"
        case _:
            cause = error["msg"].replace("Input should be", "expected")
    return f"{cause}, got {reprlib.repr(error['input'])}"
