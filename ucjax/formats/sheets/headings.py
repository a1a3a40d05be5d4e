"""What a heading means, whatever its letter case, spacing and unit."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

Units = Mapping[str, Fraction]  # each unit's size in ours, which is the first

_LONGEST = 300  # characters
_BRACKETED = re.compile(r"(.*?\S)\s*[(\[{\uff08](.*)[)\]}\uff09]\s*", re.S)
_CURRENCY = re.compile(r"us\$|[€£¥₹]|usd|euros?|eur|gbp|chf|nok|sek|dkk|aud|cad|inr|cny|rs\.?|rm")


def units(sizes: Mapping[str, float]) -> Units:
    return {unit: Fraction(size).limit_denominator(10**9) for unit, size in sizes.items()}


POWER = units({"MW": 1, "kW": 1e-3, "GW": 1e3})
PRICE = units({"$/MWh": 1, "$/kWh": 1e3, "$/MW/h": 1, "$/MW": 1})
SHARE = units({"pu": 1, "fraction": 1, "%": 0.01})


class Term(NamedTuple):
    """A column that a table may have."""

    other_names: str = ""  # parted by commas
    units: Units | None = None  # None for text and flags, where any unit is only a remark


class Heading(NamedTuple):
    term: str
    text: str
    unit: str = ""
    scale: Fraction | None = Fraction(1)  # None if the unit does not suit the term

    def scaled(self, value: float) -> float:
        scale = self.scale or Fraction(1)
        return value * scale.numerator / scale.denominator


def key_of(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def unit_of(text: str) -> str:
    unit = _CURRENCY.sub("$", unicodedata.normalize("NFKC", text).casefold())
    unit = re.sub(r"hours?|hrs?", "h", re.sub(r"minutes?|mins", "min", unit))
    return re.sub(r"[-\s^*·._()\[\]{}]", "", re.sub(r"[ _]per[ _]", "/", unit))


def unit_size(unit: str, known: Units) -> Fraction | None:
    return next((size for name, size in known.items() if name.lower() == unit), None)


def split_unit(text: str) -> tuple[str, str]:
    """The name, and the unit in brackets after it."""
    parts = _BRACKETED.fullmatch(text) if len(text) <= _LONGEST else None
    return (parts[1], unit_of(parts[2])) if parts else (text, "")


class Vocabulary:
    def __init__(self, terms: Mapping[str, Term]) -> None:
        self.terms = terms
        self._names = {
            key_of(name): term
            for term, entry in terms.items()
            for name in (term, *entry.other_names.split(","))
            if key_of(name)
        }

    def match(self, text: str) -> Heading | None:
        if len(text) > _LONGEST:
            return None
        name, unit = split_unit(text)
        if unit and (term := self._names.get(key_of(name))):
            bracketed = self._with_unit(term, text, unit)
            if bracketed.scale or key_of(text) not in self._names:
                return bracketed
        if term := self._names.get(key_of(text)):
            return Heading(term, text)
        for gap in reversed(list(re.finditer(r"[ _]in[ _]|[\s_,/]+", text))):  # as in Pmax_kW
            term = self._names.get(key_of(text[: gap.start()]))
            if term and self.terms[term].units:
                heading = self._with_unit(term, text, unit_of(text[gap.end() :]))
                if heading.scale:
                    return heading
        return None

    def suggestion(self, text: str, cutoff: float = 0.7) -> str:
        near = difflib.get_close_matches(key_of(split_unit(text)[0]), self._names, 1, cutoff)
        return f"; did you mean {self._names[near[0]]!r}?" if near else ""

    def unit_fault(self, heading: Heading) -> str:
        known = ", ".join(self.terms[heading.term].units or ()) or "none"
        return f"its unit is not understood; expected {known}"

    def _with_unit(self, term: str, text: str, unit: str) -> Heading:
        known = self.terms[term].units
        return Heading(term, text, unit, Fraction(1) if known is None else unit_size(unit, known))
