"""Sweeps: a grid of comparisons, run in parallel and resumable."""
