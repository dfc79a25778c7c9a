"""Time whole commands as a user waits for them, and a sweep on one core and on two.

python -m experiments.benchmarks.commands [--against CHECKOUT]

With --against, `compare` is timed in turns with that checkout's, and `advise` on two logs.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from steinersim import zipf_weights

COMMAND = [sys.executable, "-m", "steinersim"]
STUDY = Path(__file__).parents[1] / "example_study.toml"
_SECONDS_BEFORE_INTERRUPT = 6
_ROUNDS = 3


def seconds(folder: str, *arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([*COMMAND, *arguments], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def seconds_to_stop(folder: str, *arguments: str) -> float:
    quiet = subprocess.DEVNULL
    with subprocess.Popen([*COMMAND, *arguments], cwd=folder, stderr=quiet) as process:
        time.sleep(_SECONDS_BEFORE_INTERRUPT)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if process.wait() != 130:
            raise RuntimeError("The command was not running when it was interrupted.")
        return time.perf_counter() - start


def write_log(path: Path, requests: int) -> None:
    """Write a synthetic log: 20,000 requests a second to 20,000 objects, under Zipf 0.9."""
    rng = np.random.default_rng(0)
    keys = rng.choice(20_000, requests, p=zipf_weights(20_000, 0.9))
    times = rng.exponential(1 / 20_000, requests).cumsum()
    pd.DataFrame({"time": times, "key": np.char.add("k", keys.astype(str))}).to_csv(
        path, index=False
    )


def side_by_side(other: Path) -> None:
    """Time commands in this checkout and another, in turns. The first round only compiles."""
    ours, log = Path(__file__).parents[2], "--servers 40 --trace"
    both = ["compare", "compare --servers 1000", f"compare {log} short.csv"]
    only_ours = [f"compare {log} long.csv", f"advise {log} short.csv", f"advise {log} long.csv"]
    print("| command | seconds | the other checkout | ratio |\n|---|---:|---:|---:|")
    with TemporaryDirectory() as folder:
        write_log(Path(folder, "short.csv"), 300_000)
        write_log(Path(folder, "long.csv"), 3_000_000)

        def timed(command: str, checkout: Path) -> float:
            os.environ["PYTHONPATH"] = str(checkout)
            return seconds(folder, *command.split(), "--force")

        for command in both:
            rounds = [(timed(command, ours), timed(command, other)) for _ in range(_ROUNDS + 1)]
            new, old = np.median(rounds[1:], axis=0)
            print(f"| `{command}` | {new:.1f} | {old:.1f} | {new / old:.2f} |", flush=True)
        for command in only_ours:
            print(f"| `{command}` | {timed(command, ours):.1f} | | |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time whole commands.")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    if other := parser.parse_args().against:
        side_by_side(other.resolve())
        return
    # A shell's background job ignores Ctrl-C, and the commands would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, "compiled"))
        endless = "simulate", "--requests", "10000000000"
        times = {
            "`--help`": seconds(folder, "--help"),
            "`compare`, with its first compilation": seconds(folder, "compare"),
            "Ctrl-C in a long compiled run": seconds_to_stop(folder, *endless),
            "Ctrl-C in a long SimPy run": seconds_to_stop(folder, *endless, "--engine", "simpy"),
        }
        one, two = (seconds(folder, "sweep", str(STUDY), "--jobs", n, "--out", n) for n in "12")
    print("| command | seconds |\n|---|---:|")
    for name, taken in times.items():
        print(f"| {name} | {taken:.2f} |")
    print(f"| `sweep` of the example study, one job | {one:.1f} |")
    print(f"| the same, two jobs | {two:.1f} ({one / two:.2f} times as fast) |")


if __name__ == "__main__":
    main()
