"""Gradient search (equation 7), with Adam setting each price's step."""

from ucjax.dual.ascent import PriceRule, follow_gradient

RULE = PriceRule(lambda *_: None, lambda state, turn: (state, follow_gradient(turn)))
