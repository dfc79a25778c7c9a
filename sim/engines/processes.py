"""Run a server model's jobs as SimPy processes, and explain what goes wrong in a user's model."""

from __future__ import annotations

import inspect
import math
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import simpy

from sim.engines.server import Server

# A model is taken to be stuck after this many events in which no job finishes, or if its unfinished
# jobs have been resumed this many times more than their allowance.
_MAX_EVENTS = 1_000_000
_RESUMES_PER_JOB = 100
_CHECK_EVERY = 100_000


class ServerSpec(NamedTuple):
    """What a server model is told about its server. `speed` is relative to the cluster's mean."""

    name: str
    speed: float
    concurrency: int


class Job(NamedTuple):
    """One job, as a server model sees it. `seconds` already allows for the server's speed."""

    seconds: float
    chunk: int
    is_write: bool
    is_repair: bool
    draw: float


class _JobProcess(simpy.Process):
    """A call of `serve`, which counts how often it is resumed."""

    def __init__(self, env: simpy.Environment, generator: Any) -> None:
        self.generator, self.resumes = generator, 0
        super().__init__(env, generator)

    def _resume(self, event: simpy.Event) -> None:
        self.resumes += 1
        super()._resume(event)


class Servers:
    """An instance of `model` for each server, and the jobs that each has yet to finish."""

    def __init__(self, env: simpy.Environment, model: type, specs: list[ServerSpec]) -> None:
        self.outstanding = [0 for _ in specs]
        self.unfinished = 0
        self._env, self._model, self._specs = env, model, specs
        self._owners: list[dict[_JobProcess, Any]] = [{} for _ in specs]
        self._events = self._last_progress = 0
        _check_signature(model, "__init__(self, env, spec)", model, env, None)
        with self._explaining_errors():
            self._instances = [model(env, spec) for spec in specs]
        _check_signature(model, "serve(self, job)", self._instances[0].serve, None)

    def start(self, server: int, job: Job, owner: Any, done: Callable[[int, Any], None]) -> None:
        """Start a job. `done(server, owner)` is called at its end, unless the server has failed."""
        generator = self._instances[server].serve(job)
        if not inspect.isgenerator(generator):
            if inspect.iscoroutine(generator):
                generator.close()  # or Python warns that it was never awaited
            raise ValueError(
                f"{self._model.__name__}.serve must be a generator, but it returned "
                f"{type(generator).__name__}. Use a plain def that yields SimPy events, as in "
                "`yield self.env.timeout(job.seconds)`."
            )

        def finish(event: simpy.Event) -> None:
            if event.ok and process in self._owners[server]:
                del self._owners[server][process]
                self._count(server, -1)
                self._last_progress = self._events
                done(server, owner)

        process = _JobProcess(self._env, generator)
        process.callbacks.append(finish)
        self._owners[server][process] = owner
        self._count(server, 1)

    def replace(self, server: int) -> list[Any]:
        """Put a new instance in place of a failed server, and return its jobs' owners."""
        lost, self._owners[server] = self._owners[server], {}
        self._count(server, -len(lost))
        self._instances[server] = self._model(self._env, self._specs[server])
        return list(lost.values())

    def run(self, is_done: Callable[[], bool]) -> None:
        """Process events until `is_done`. A model's background processes may go on forever."""
        env = self._env
        with self._explaining_errors():
            while not is_done():
                next_time = env.peek()
                self._events += 1
                if not self.unfinished and next_time > env.now:  # idle, so not stuck
                    self._last_progress = self._events
                if next_time == math.inf or (self._events % _CHECK_EVERY == 0 and self._is_stuck()):
                    raise self._never_ends()
                env.step()

    def _count(self, server: int, change: int) -> None:
        self.outstanding[server] += change
        self.unfinished += change

    def _processes(self) -> list[_JobProcess]:
        return [process for owners in self._owners for process in owners]

    def _is_stuck(self) -> bool:
        excess = sum(max(0, process.resumes - _RESUMES_PER_JOB) for process in self._processes())
        return max(excess, self._events - self._last_progress) > _MAX_EVENTS

    def _never_ends(self) -> ValueError:
        name = self._model.__name__
        stuck = max(self._processes(), key=lambda process: process.resumes, default=None)
        if stuck is None or (frame := stuck.generator.gi_frame) is None:
            return ValueError(f"A background process of {name} loops without letting time pass.")
        return ValueError(
            f"{frame.f_code.co_filename}, line {frame.f_lineno}: {name}.serve never ends. A job "
            "waits here forever, or keeps looping. Release each slot, and return at the job's end."
        )

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Turn an error in a user's model into a ValueError that gives the user's line."""
        try:
            yield
        except (Exception, SystemExit) as error:
            methods = inspect.getmembers(self._model, inspect.isfunction)
            files = {method.__code__.co_filename for _, method in methods}
            files.discard(Server.serve.__code__.co_filename)
            # SimPy raises a copy of the error, with the original as its cause.
            original: BaseException = error
            while type(original.__cause__) is type(original):
                original = original.__cause__
            frames = traceback.extract_tb(original.__traceback__)
            if own := [frame for frame in frames if frame.filename in files]:
                place = f"{own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}"
                raise ValueError(f"{place}: {type(original).__name__}: {original}") from error
            if files and isinstance(error, RuntimeError):  # SimPy's own message has the line
                raise ValueError(
                    f"{self._model.__name__}: {' '.join(str(error).split())}"
                ) from error
            raise


def _check_signature(model: type, wanted: str, function: Any, *arguments: object) -> None:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise ValueError(f"The server model {model.__name__} needs a method {wanted}.") from None
