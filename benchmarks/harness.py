"""Time a workload or a command in a process of its own, and set figures against their targets. POSIX only."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    """The best wall and CPU seconds of a few runs, the process's peak memory, and what the work returned."""

    wall: float
    cpu: float
    peak_mib: float
    answer: Any

    def __str__(self) -> str:
        return f"{self.wall:.3g} s wall, {self.cpu:.3g} s CPU, {self.peak_mib:.0f} MiB"


@dataclass(frozen=True)
class Figure:
    """One number and its target, with the costs that it was computed from."""

    name: str
    value: float
    costs: dict[str, Cost]
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self) -> str:
        bounds = {"at least": self.at_least, "at most": self.at_most}
        target = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
        verdict = f" (target {target}): {'met' if self.met else 'MISSED'}" if target else ""
        details = "".join(f"\n    {label}: {cost}" for label, cost in self.costs.items())
        return f"{self.name}: {self.value:.4g}{verdict}{details}"


def speedup(ours: Cost, peer: Cost) -> float:
    """The smaller of the wall and CPU ratios, so that a busy machine cannot flatter us."""
    return min(peer.wall / ours.wall, peer.cpu / ours.cpu)


def measure(prepare: Callable[..., Callable[[], Any]], *arguments: Any, runs: int = 3) -> Cost:
    """In a fresh process, call `prepare(*arguments)` untimed, then time the function that it returns.

    Import libraries inside `prepare`: a child's peak memory starts from its parent's, which must stay small.
    """
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, prepare, arguments, runs).result()


def _measure_here(prepare: Callable[..., Callable[[], Any]], arguments: tuple, runs: int) -> Cost:
    work = prepare(*arguments)
    walls, cpus = [], []
    for _ in range(runs):
        wall, cpu = time.perf_counter(), time.process_time()
        answer = work()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return Cost(min(walls), min(cpus), _mebibytes(resource.getrusage(resource.RUSAGE_SELF)), answer)


def measure_command(program: str, *arguments: str | Path, runs: int = 5) -> Cost:
    """Time a program installed beside this Python, start-up included. The answer is its standard output."""
    command = [Path(sys.executable).with_name(program), *arguments]
    walls, cpus = [], []
    for _ in range(runs):
        started = time.perf_counter()
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout is not None
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        walls.append(time.perf_counter() - started)
        cpus.append(usage.ru_utime + usage.ru_stime)
        if status:
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command, output)
    return Cost(min(walls), min(cpus), _mebibytes(usage), output)


def _mebibytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * BYTES_PER_RSS_UNIT / 2**20
