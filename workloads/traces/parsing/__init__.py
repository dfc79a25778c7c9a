"""Convert cells to values: keys, numbers, timestamps and operations.

Start with `converter.py`, which applies the other modules to each block of a table.
"""
