"""Each file has the tables of one topic: their rows, and the text that their figures become.

A script that loads JAX is imported only where it is used, so that listing the tables is quick and a
timed command starts from a small process.
"""
