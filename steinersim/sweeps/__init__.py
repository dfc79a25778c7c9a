"""Parameter sweeps: a grid of comparisons that runs in parallel and can be resumed.

A study describes the grid, and a run is one call of `compare`. Start with `driver.py`. `study.py`
expands a study into runs, `run.py` gives each a cache key, `workers.py` executes them, and
`store.py` saves the results. `plot.py` draws them.
"""
