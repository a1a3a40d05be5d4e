"""The part of a `Case` that describes its named reserve products."""

import dataclasses
import math

import jax
from jax import Array

from ucjax.model.fields import FLAG, Replaceable, declare


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class ReserveProducts(Replaceable):
    """Reserves beside the plain spinning one. A MW is held for one of them only."""

    requirement: Array = declare("QT", unit="MW", meaning="The reserve required.")
    response_minutes: Array = declare(
        "Q",
        unit="min",
        meaning="A running unit holds at most what it can ramp in this time.",
        if_absent=math.inf,
    )
    duration_hours: Array = declare(
        "Q", unit="h", meaning="For how long a store must sustain what it holds.", if_absent=1
    )
    shortfall_price: Array = declare(
        "QT",
        unit="cost/MWh",
        meaning="The price of missing reserve; infinity if none may be missing.",
        if_absent=math.inf,
    )
    thermal: Array = declare(
        "QN",
        unit=FLAG,
        meaning="Whether each unit provides it while running.",
        made_from=("providers",),
        if_absent=1,
    )
    renewables: Array | None = declare(
        "QR",
        default=None,
        unit=FLAG,
        meaning="Whether each plant provides it.",
        made_from=("providers",),
        if_absent=0,
    )
    fleets: Array | None = declare(
        "QF",
        default=None,
        unit=FLAG,
        meaning="Whether each fleet or store provides it.",
        made_from=("providers",),
        if_absent=0,
    )
    offline: Array | None = declare(
        "QN",
        default=None,
        unit="MW",
        meaning="The most that each unit holds while it is off.",
        made_from=("offline",),
        if_absent=0,
        in_outage=0,
    )
    counts_toward: Array | None = declare(
        "QQ",
        default=None,
        unit=FLAG,
        meaning="Whether a MW of the row's product also meets the column's requirement.",
        made_from=("counts_toward",),
        if_absent=0,
    )
    # For each product, "up" or "down". It shapes the program, so it is not an array.
    directions: tuple[str, ...] = dataclasses.field(metadata={"static": True})
