"""Run a three-stage pool of worker threads and log every visit, by the clock.

    python traces/record_pool.py --rate 34 --seed 2 traces/pool_high.csv

The threads, queues and times are real. The work is a sleep of random length, as when a worker waits on a
remote call. No two recordings are the same, even with one seed.
"""

import argparse
import csv
import math
import queue
import random
import threading
import time
from pathlib import Path

WORKERS = {"parse": 1, "convert": 3, "check": 1}
REWORK = 0.15  # the share of checks that send a case back to convert


def work_seconds(station: str, draw: random.Random) -> float:
    """Gamma (20 ms, cv2 0.5) to parse, lognormal (60 ms, cv2 1.5) to convert, uniform (10 to 20 ms) to check."""
    if station == "parse":
        return draw.gammavariate(2, 0.010)
    if station == "convert":
        variance = math.log(1 + 1.5)
        return draw.lognormvariate(math.log(0.060) - variance / 2, math.sqrt(variance))
    return draw.uniform(0.010, 0.020)


def next_station(station: str, draw: random.Random) -> str | None:
    if station == "check":
        return "convert" if draw.random() < REWORK else None
    return "convert" if station == "parse" else "check"


def record(rate: float, cases: int, seed: int) -> list[tuple[int, str, float, float, float]]:
    """The visits, as (case, station, arrival, start, end), in seconds since the run began."""
    queues: dict[str, queue.SimpleQueue] = {station: queue.SimpleQueue() for station in WORKERS}
    finished = threading.Semaphore(0)
    visits = []
    origin = time.perf_counter()

    def now() -> float:
        return time.perf_counter() - origin

    def serve(station: str) -> None:
        while True:
            case, draw, arrival = queues[station].get()
            start = now()
            time.sleep(work_seconds(station, draw))
            end = now()
            visits.append((case, station, arrival, start, end))
            if following := next_station(station, draw):
                queues[following].put((case, draw, end))
            else:
                finished.release()

    for station, workers in WORKERS.items():
        for _ in range(workers):
            threading.Thread(target=serve, args=(station,), daemon=True).start()

    gaps = random.Random(seed)
    due = 0.0
    for case in range(1, cases + 1):
        due += gaps.expovariate(rate)  # a fixed schedule, so that a late wake-up does not lower the rate
        time.sleep(max(0.0, due - now()))
        queues["parse"].put((case, random.Random(f"{seed}/{case}"), now()))
    for _ in range(cases):
        finished.acquire()
    return sorted(visits, key=lambda visit: visit[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    parser.add_argument("--rate", type=float, required=True, help="Poisson arrivals per second")
    parser.add_argument("--cases", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    visits = record(options.rate, options.cases, options.seed)
    with options.output.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["case", "station", "arrival", "start", "end"])
        writer.writerows([case, station, *(f"{t:.5f}" for t in times)] for case, station, *times in visits)


if __name__ == "__main__":
    main()
