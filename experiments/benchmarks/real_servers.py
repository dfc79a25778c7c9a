"""Compare predicted load and latency with those of real Redis servers on loopback.

python -m experiments.benchmarks.real_servers

It needs `redis-server` 7 or later. The client replays the simulator's own Poisson arrivals and
service times, so that a difference comes from the model and not from sampling.
"""

import asyncio
import re
import socket
import subprocess
import tempfile
from collections.abc import Generator
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import simpy

import steinersim
from sim.arrivals import draw_arrivals
from sim.expected_load import ExpectedLoad
from sim.runner import WARM_UP_SHARE

STRATEGIES = ("naive", "dual-yxi", "balanced")
RATE, REQUESTS = 60.0, 6_000
SETTINGS = steinersim.Settings(rate=RATE, requests=REQUESTS, service_ms=100, fail="none")


class Pipelined:
    """Runs every request that has arrived, and then answers them all together."""

    def __init__(self, env: simpy.Environment, spec: Any) -> None:
        self.env, self.loop = env, simpy.Resource(env)
        self.batch: list[float] = []

    def serve(self, job: Any) -> Generator[simpy.Event, None, None]:
        if not self.batch:
            self.answered = self.env.process(self.run_batch())
        self.batch.append(job.seconds)
        yield self.answered

    def run_batch(self) -> Generator[simpy.Event, None, None]:
        with self.loop.request() as turn:
            yield turn
            seconds, self.batch = sum(self.batch), []
            yield self.env.timeout(seconds)


class Redis:
    """One `redis-server` process, and one connection to it."""

    async def start(self, stack: ExitStack, folder: str) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        options = f"--bind 127.0.0.1 --port {port} --enable-debug-command local --hz 1".split()
        command = ["redis-server", *options, "--save", "", "--dir", folder]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.terminate)
        if not any("Ready to accept" in line for line in process.stdout or ()):
            raise RuntimeError("redis-server did not start; version 7 or later is needed.")
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", port)
        stack.callback(self.writer.close)
        self.sending, self.receiving = asyncio.Lock(), asyncio.Lock()

    async def sleep(self, seconds: float, pipelined: bool) -> None:
        async with nullcontext() if pipelined else self.sending:
            self.writer.write(f"DEBUG SLEEP {seconds:.6f}\r\n".encode())
            async with self.receiving:
                if (reply := await self.reader.readline()) != b"+OK\r\n":
                    raise RuntimeError(f"Redis answered {reply!r}.")

    async def requests_served(self) -> int:
        self.writer.write(b"INFO commandstats\r\n")
        text = await self.reader.readexactly(int((await self.reader.readline())[1:]))
        return int(re.findall(rb"cmdstat_debug:calls=(\d+)", text)[0])


async def measure(expected: ExpectedLoad, servers: list[Redis], pipelined: bool) -> list[float]:
    """Return the measured imbalance, and the mean and p99 latency in milliseconds."""
    rows, clock = expected.placement.rows(), asyncio.get_running_loop().time
    start = clock() + 1

    async def request(time: float, chunk: int, seconds: float, draw: float) -> float:
        await asyncio.sleep(start + time - clock())
        await servers[rows[chunk][int(draw * len(rows[chunk]))]].sleep(seconds, pipelined)
        return 1000 * (clock() - start - time)

    requests = [
        request(*values)
        for block in draw_arrivals(expected, SETTINGS, RATE, REQUESTS)
        for values in zip(block.times, block.chunks, block.work, block.draws, strict=True)
    ]
    latencies = np.array(await asyncio.gather(*requests))[int(WARM_UP_SHARE * REQUESTS) :]
    served = np.array([await server.requests_served() for server in servers])
    return [served.max() / served.mean(), latencies.mean(), np.quantile(latencies, 0.99)]


async def main() -> None:
    shape = steinersim.make_shape(order=13)
    workload = steinersim.zipf(shape.chunks, 0.8)
    cases = []
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        for pipelined, name in product((False, True), STRATEGIES):
            path = Path(folder, f"{name}.json")
            steinersim.write_placement(steinersim.place(name, shape, workload), path)
            expected = ExpectedLoad.of(steinersim.read_placement(path), workload, SETTINGS)
            servers = [Redis() for _ in shape.cluster.servers]
            for server in servers:
                await server.start(stack, folder)
            cases.append((name, expected, servers, pipelined))
        measured = await asyncio.gather(*(measure(*case[1:]) for case in cases))
    print("Each cell is predicted / measured.\n")
    print("| client | strategy | imbalance | mean, ms | p99, ms |\n|---|---|---:|---:|---:|")
    for (name, expected, _, pipelined), (load, mean, p99) in zip(cases, measured, strict=True):
        settings = replace(SETTINGS, server_model=Pipelined if pipelined else None)
        row = steinersim.simulate(expected.placement, workload, settings).summary
        print(
            f"| {'pipelined' if pipelined else 'one at a time'} | `{name}` "
            f"| {row['imbalance']:.2f} / {load:.2f} | {row['latency_mean_ms']:.0f} / {mean:.0f} "
            f"| {row['latency_p99_ms']:.0f} / {p99:.0f} |"
        )


if __name__ == "__main__":
    asyncio.run(main())
