"""Turn options into what a command works on: shapes, strategies, settings and a workload.

Start with `load.py`, which checks the options and calls the other modules.
"""
