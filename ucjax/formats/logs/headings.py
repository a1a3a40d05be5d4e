"""What the headings of charging logs mean, and the units that they state."""

import functools
import itertools
import re
import unicodedata
from collections import defaultdict

from ucjax.formats.sheets.headings import key_of, split_unit

KWH_PER = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
SECONDS_PER = {"h": 3600, "min": 60, "s": 1}

_EVENTS = {
    "plug in": "arrival, arrive, arrived, plug in, plugged in, connect, connected, connection, "
    "start plugin, ankunft",
    "start": "start, started, begin, from, session start, transaction start, adjusted start, "
    "début, démarrage, beginn",
    "charging start": "charge start, charging start, start charge, start charging, "
    "active charging start, ladebeginn",
    "plug out": "departure, depart, departed, plug out, plugged out, unplug, unplugged, "
    "disconnect, disconnected, disconnection, end plugout, abfahrt",
    "end": "end, ended, stop, stopped, to, session end, session stop, transaction end, "
    "transaction stop, adjusted stop, fin, ende",
    "charging end": "charge end, charging end, end charge, end charging, end of charge, "
    "end of charging, charge stop, charging stop, done charging, ladeende",
}
_AROUND_EVENTS = (
    "{}, {} time, {} date, {} day, {} date time, {} timestamp, {} at, date {}, date de {}, "
    "heure {}, heure de {}"
)
_OTHERS = {
    "date": "date, day, session date, transaction date, datum",
    "created": "created",
    "stay": "duration, total duration, session duration, plugin duration, connected duration, "
    "connection duration, park duration, parking duration, connected time, connection time, "
    "plugged in time, parking time, dwell time, stay, durée, durée totale, dauer",
    "charging time": "charging time, charge time, charging duration, charge duration, ladedauer",
    "energy": "kwh, wh, energy, el, kwh delivered, kwh total, total, total energy, consumption, "
    "energy delivered, delivered energy, energy charged, charged energy, energy consumed, "
    "consumed, energy provided, energy supplied, energy added, energy session, session energy, "
    "énergie, l'énergie, consommation, consommation totale",
    "vehicle": "vehicle, vehicle id, car, car id, ev, ev id, vin, licence plate, license plate",
    "user": "user, user id, driver, driver id, customer id, participant id",
    "card": "card id, rfid, id tag, start card, uuid badge",
    "charger": "charger, charger id, cp id, charge point, charge point id, charge box id, evse id, "
    "station, station id, station name, borne, id borne",
    "zone": "time zone, tz",
    "arrival zone": "start time zone, arrival time zone",
    "departure zone": "end time zone, departure time zone",
}
_NEEDS_A_UNIT = {"total", "consumed"}  # alone they may be money
_ENERGY_UNIT = re.compile(r"[km]?wh$")
_TIME_UNIT = re.compile(r"(hhmm(ss)?|mmss|hours?|hrs?|minutes?|mins?|seconds?|secs?)$")
_CLOCK_NAME = re.compile(r"^(utc|gmt|local)|(utc|gmt|local)$")
_LONGEST = 300  # characters


def _key(text: str) -> str:
    return key_of(unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode())


@functools.cache
def _terms_by_key() -> dict[str, set[str]]:
    terms = defaultdict[str, set[str]](set)
    for term, names in _EVENTS.items():
        for form, name in itertools.product(_AROUND_EVENTS.split(","), names.split(",")):
            terms[_key(form.format(name))].add(term)
    for term, names in _OTHERS.items():
        for name in names.split(","):
            terms[_key(name)].add(term)
    return dict(terms)


def terms_of(heading: str) -> set[str]:
    """There may be several: "Connection time" is a moment in one log and a duration in another."""
    if len(heading) > _LONGEST:
        return set()
    known, key = _terms_by_key(), _key(split_unit(heading)[0])
    terms = known.get(_CLOCK_NAME.sub("", key), set())
    if key in _NEEDS_A_UNIT and not energy_unit(heading):
        return set()
    if time_unit(heading):
        bare = _TIME_UNIT.sub("", key) if _TIME_UNIT.search(key) else key[:-1]
        terms = terms | (known.get(bare.removesuffix("in"), set()) & {"stay", "charging time"})
    bare = _ENERGY_UNIT.sub("", key)
    if bare != key and "energy" in known.get(bare.removesuffix("in"), ()):
        return {"energy"}
    return terms


def energy_unit(heading: str) -> str | None:
    """A key of `KWH_PER`. One in brackets counts first."""
    for text in (split_unit(heading)[1], heading):
        if found := re.search(r"[km]wh|wh(?![a-z])", text.lower()):
            return found[0]
    return None


def time_unit(heading: str) -> str | None:
    """A key of `SECONDS_PER`: that of a bare number, or of what stands before the first colon."""
    last_word = (re.findall(r"[a-z]+", heading.lower()) or [""])[-1]
    found = _TIME_UNIT.search(_key(heading))
    if not found and last_word not in SECONDS_PER:
        return None
    return {"h": "h", "m": "min", "s": "s"}[(found[0] if found else last_word)[0]]


def stated_clock(heading: str) -> str | None:
    """Such as UTC in UTCTransactionStart, or GMT+1 in "Start (GMT+1)"."""
    found = re.search(r"(UTC|GMT|(?<![a-zA-Z])[Uu]tc|Utc|gmt)( ?[-+]\d[\d:]*)?", heading)
    at_an_end = re.search(r"^utc|utc$", _key(heading))
    return found[0].upper() if found else "UTC" if at_an_end else None
