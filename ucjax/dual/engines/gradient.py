"""Gradient search (equation 7), with Adam setting each price's step: the ascent's own rule."""

from ucjax.dual.engines.rule import PriceRule

RULE = PriceRule()
