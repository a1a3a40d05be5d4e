"""The columns of the tables of a network."""

from ucjax.formats.sheets.headings import POWER, PRICE, SHARE, Term, Vocabulary, units
from ucjax.formats.tables.columns import REMARK

_RATING = {**POWER, **units({"MVA": 1})}
_REMARKS = {"remark": REMARK, "type": Term("kind, carrier")}
_ENDS = {
    "from_bus": Term("from, from node, fbus, source, source bus"),
    "to_bus": Term("to, to node, tbus, target, target bus"),
}

BUSES = Vocabulary(
    {
        "name": Term("bus, bus name, bus no, bus id, node, id, no"),
        "demand": Term("load, pd", POWER),
        "demand_share": Term("share, load share", SHARE),
        "x": Term("longitude, lon", {}),
        "y": Term("latitude, lat", {}),
        **_REMARKS,
    }
)
LINES = Vocabulary(
    {
        "name": Term("line, line name, line no, branch, transformer, id, no"),
        **_ENDS,
        "reactance": Term("x", units({"pu": 1, "ohm": 1, "ohms": 1, "\u03c9": 1})),
        "limit": Term("rating, capacity, flow limit, normal limit, rate a", _RATING),
        "emergency_limit": Term("emergency rating, rate c", _RATING),
        "phase_shift": Term("", units({"deg": 1, "degrees": 1, "\u00b0": 1})),
        "overload_price": Term("", PRICE),
        "resistance": Term("r"),
        **_REMARKS,
    }
)
LINKS = Vocabulary(
    {
        "name": Term("link, link name, id"),
        **_ENDS,
        "minimum": Term("min, link minimum", POWER),
        "maximum": Term("max, capacity, link maximum", POWER),
        "efficiency": Term("", SHARE),
        "cost": Term("marginal cost", PRICE),
        **_REMARKS,
    }
)
INTERFACES = Vocabulary(
    {
        "name": Term("interface, interface name, id"),
        "minimum": Term("min, interface minimum", POWER),
        "maximum": Term("max, interface maximum", POWER),
        "overload_price": Term("interface overload price", PRICE),
        "remark": REMARK,
    }
)
INTERFACE_LINES = Vocabulary(
    {
        "interface": Term("interface name"),
        "line": Term("line name, branch"),
        "weight": Term("factor, direction", {}),
        "remark": REMARK,
    }
)
CONTINGENCIES = Vocabulary({"name": Term("line, lines, branch, lost line"), "remark": REMARK})
# What may vary in time, for each kind of owner.
SERIES = {
    LINES: {"limit", "emergency_limit", "phase_shift", "overload_price"},
    LINKS: {"minimum", "maximum", "cost"},
    INTERFACES: {"minimum", "maximum", "overload_price"},
}
