"""Egret's ancillary services, and its default prices as shares of that of unserved load."""

from typing import NamedTuple

OVERLOAD_SHARE = 1 / 2
RESERVE_SHARE = 1 / 10  # of the plain reserve


class Service(NamedTuple):
    direction: str
    minutes: float
    price_key: str
    price_share: float


SERVICES = {
    "regulation_up": Service("up", 5, "regulation_penalty_price", 1 / 4),
    "regulation_down": Service("down", 5, "regulation_penalty_price", 1 / 4),
    "spinning_reserve": Service("up", 10, "spinning_reserve_penalty_price", 1 / 5),
    "non_spinning_reserve": Service("up", 10, "non_spinning_reserve_penalty_price", 3 / 20),
    "supplemental_reserve": Service("up", 30, "supplemental_reserve_penalty_price", 1 / 8),
    "flexible_ramp_up": Service("up", 20, "flexible_ramp_penalty_price", 11 / 100),
    "flexible_ramp_down": Service("down", 20, "flexible_ramp_penalty_price", 11 / 100),
}
