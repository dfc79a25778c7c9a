"""What is asked for: popularity, Zipf, trace readers and request streams."""

from workloads.fileio.units import parse_size
from workloads.synthetic import zipf, zipf_weights
from workloads.traces.read import read_trace
from workloads.traces.trace import Trace
from workloads.workload import Requests, Traffic, Workload

__all__ = [
    "Requests",
    "Trace",
    "Traffic",
    "Workload",
    "parse_size",
    "read_trace",
    "zipf",
    "zipf_weights",
]
