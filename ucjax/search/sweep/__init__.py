"""A beam search through time, in which units and fleets move together (docs/formulation.md, S4).

The nests move one unit at a time about a dispatched reference. On a small, lumpy system the better
schedule often differs in many units at once, or needs the fleets to act differently. A sweep builds
schedules from the first period on, and keeps the most promising beginnings: the *labels*.

L counts the labels, and G the trial prices.
"""
