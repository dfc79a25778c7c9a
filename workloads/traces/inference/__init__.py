"""Infer a table's schema (delimiter, header and column roles) from its first rows.

Start with `find_roles` in `role_guessing.py`. A role is what a column means: key, time, op, count
and so on. These heuristics are frozen: answer a new layout with a clear error and an option.
"""
