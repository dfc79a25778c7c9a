"""The two simulation engines, which move requests through the servers' queues.

To learn the model, start with `base` (the interface) and `reference` (the SimPy engine). `compiled`
and its Numba `kernel` give the same results much faster, and tests check each engine against the
other. Arrivals, repair and metrics are outside this package, and both engines share them.
"""
