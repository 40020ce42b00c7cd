"""Run a small photo gallery on one processor core, send it requests at several loads, and record what happens.

    python traces/record_gallery.py --rates 18 40 54 --seconds 25 25 40 --rounds 6 --into traces

The work is real: templates, JSON, password hashes, compression and SQL. Four services and a database each run in a
process of their own, all on the last core. The requests come from the other cores, so the machine needs Linux, two
cores, and nothing else to do. Each service listens on a free port of 127.0.0.1.

The loads take turns, round after round, so that a drift in the machine's speed affects them all alike. Each round
ends with a few seconds of more users than the core can serve, which shows the most that it carries. Spans and
processor counters are kept only from the lowest load, and its stretches are joined end to end.
"""

import argparse
import csv
import gzip
import hashlib
import html
import http.client
import json
import multiprocessing
import os
import random
import socket
import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

THREADS = {"web": 16, "albums": 8, "login": 8, "images": 8, "db": 8}  # the database writes no spans of its own
UPLOAD_SHARE = 0.25
SERVER, CLIENT = 2, 3  # OTLP's span kinds
COUNTER_INTERVAL = 5.0  # seconds
FLOOD_USERS, FLOOD_SECONDS = 24, 6.0
PHOTO = bytes(random.Random(0).choices(range(48), k=1_000_000))


class Service(HTTPServer):
    """One HTTP server with a fixed number of threads, and the spans that it has recorded."""

    request_queue_size = 512

    def __init__(self, name: str) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.name = name
        self.ports: dict[str, int] = {}
        self.spans: list[dict[str, Any]] = []

    def run(self, ports: dict[str, int], core: int) -> None:
        """Serve for ever on this core. This is called in the service's own process."""
        os.sched_setaffinity(0, {core})
        random.seed()
        self.ports = ports
        self.pool = ThreadPoolExecutor(THREADS[self.name])
        self.database = sqlite3.connect(":memory:", check_same_thread=False)
        self.database.execute("create table photos (id integer primary key, album integer, title text)")
        rows = ((number, number % 97, f"photo {number}") for number in range(120_000))
        self.database.executemany("insert into photos values (?, ?, ?)", rows)
        self.serve_forever()

    def process_request(self, request: Any, client_address: Any) -> None:
        self.pool.submit(self._answer, request, client_address)

    def _answer(self, request: socket.socket, client_address: Any) -> None:
        with request:
            self.finish_request(request, client_address)

    def work(self, path: str, span: dict[str, Any]) -> bytes:
        """Do what this service does for a request, and return the body of its answer."""
        match self.name, path:
            case "web", "/album":
                photos = json.loads(self.call(span, "albums", "/photos"))
                items = (f"<li id='{p['id']}'>{html.escape(p['title'].title())}</li>" for p in photos * 3)
                return "".join(items).encode()[:200]
            case "web", "/upload":
                self.call(span, "login", "/check")
                self.call(span, "images", "/shrink")
            case "albums", _:
                rows = json.loads(self.call(span, "db", "/select", {"db.system": "sqlite", "peer.service": "db"}))
                return json.dumps([{"id": number, "title": title} for number, title in rows]).encode()
            case "db", _:
                query = "select id, title from photos where album = ? and id < ?"
                found = self.database.execute(query, (random.randrange(97), random.randrange(10_000, 120_000)))
                return json.dumps(found.fetchall()).encode()
            case "login", _:
                hashlib.pbkdf2_hmac("sha256", b"password", b"salt", 20_000)
                time.sleep(random.uniform(0.02, 0.06))  # stands for an identity provider elsewhere
            case "images", _:
                zlib.compress(PHOTO[: int(random.triangular(50_000, len(PHOTO), 150_000))], 6)
        return b""

    def call(self, caller: dict[str, Any], service: str, path: str, attributes: dict[str, str] | None = None) -> bytes:
        """Make one request to another service, inside a client span."""
        with self.span(caller["traceId"], caller["spanId"], f"GET {path}", CLIENT) as span:
            if attributes:
                span["attributes"] = otlp_attributes(attributes)
            return fetch(self.ports[service], path, f"{span['traceId']}-{span['spanId']}")

    @contextmanager
    def span(self, trace: str, parent: str, name: str, kind: int) -> Iterator[dict[str, Any]]:
        """Time a span, and keep it as OTLP has it."""
        span: dict[str, Any] = {"traceId": trace, "spanId": random.randbytes(8).hex(), "parentSpanId": parent}
        span |= {"name": name, "kind": kind, "startTimeUnixNano": time.time_ns()}
        yield span
        span["endTimeUnixNano"] = time.time_ns()
        self.spans.append(span)


class Handler(BaseHTTPRequestHandler):
    server: Service

    def do_GET(self) -> None:
        """Answer a request. Reading it and writing the answer lie outside its span, as in most tracers."""
        service = self.server
        if self.path == "/spans":
            body, service.spans = json.dumps(service.spans).encode(), []
        else:
            trace, parent = self.headers["trace"].split("-")
            with service.span(trace, parent, f"GET {self.path}", SERVER) as span:
                body = service.work(self.path, span)
        self.send_response_only(200)
        self.end_headers()
        self.wfile.write(body)


def otlp_attributes(values: dict[str, str]) -> list[dict[str, Any]]:
    return [{"key": key, "value": {"stringValue": value}} for key, value in values.items()]


def fetch(port: int, path: str, trace: str = "-") -> bytes:
    """Return the body of the answer to one request."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path, headers={"trace": trace})
    body = connection.getresponse().read()
    connection.close()
    return body


class Gallery:
    """The running services, and what has been recorded of them."""

    def __init__(self, seed: int) -> None:
        *own_cores, shared_core = sorted(os.sched_getaffinity(0))
        services = [Service(name) for name in THREADS]
        self.ports = {service.name: service.server_port for service in services}
        self.processes = {}
        for service in services:
            process = multiprocessing.get_context("fork").Process(target=service.run, args=(self.ports, shared_core))
            process.daemon = True
            process.start()
            self.processes[service.name] = process
        os.sched_setaffinity(0, own_cores)
        self.draw = random.Random(seed)
        self.spans: list[list[dict[str, Any]]] = []  # a batch of resources for each stretch of the lowest load
        self.counters: list[list[float]] = []  # the time, and then each service's running total of processor seconds

    def processor_seconds(self) -> list[float]:
        """Return each service's running total of processor time, as the kernel counts it."""
        totals = []
        for process in self.processes.values():
            fields = Path(f"/proc/{process.pid}/stat").read_text().split()
            totals.append((int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK"))
        return totals

    def request(self) -> None:
        """Send one request, and wait for its answer."""
        path = "/upload" if self.draw.random() < UPLOAD_SHARE else "/album"
        fetch(self.ports["web"], path, f"{self.draw.randbytes(16).hex()}-")

    def send(self, rate: float, seconds: float) -> list[list[float]]:
        """Send Poisson arrivals on a fixed schedule, and return readings of the time and the counters."""
        began, due, answers = time.time(), 0.0, []
        readings = [[began, *self.processor_seconds()]]
        with ThreadPoolExecutor(300) as users:
            while (due := due + self.draw.expovariate(rate)) < seconds:
                time.sleep(max(began + due - time.time(), 0))
                answers.append(users.submit(self.request))
                if time.time() > readings[-1][0] + COUNTER_INTERVAL:
                    readings.append([time.time(), *self.processor_seconds()])
            time.sleep(max(began + seconds - time.time(), 0))
        for answer in answers:
            answer.result()  # a request that failed spoils the recording
        return [*readings, [time.time(), *self.processor_seconds()]]

    def flood(self) -> list[list[float]]:
        """Keep more requests under way than the core can serve, and return the first and last readings."""
        first = [time.time(), *self.processor_seconds()]

        def user(_: int) -> None:
            while time.time() < first[0] + FLOOD_SECONDS:
                self.request()

        with ThreadPoolExecutor(FLOOD_USERS) as users:
            list(users.map(user, range(FLOOD_USERS)))
        return [first, [time.time(), *self.processor_seconds()]]

    def take_spans(self) -> dict[str, list[dict[str, Any]]]:
        """Return each traced service's spans since the last call."""
        spans = {name: json.loads(fetch(port, "/spans")) for name, port in self.ports.items()}
        del spans["db"]
        return spans

    def keep(self, readings: list[list[float]], spans: dict[str, list[dict[str, Any]]]) -> None:
        """Keep a stretch of the lowest load, with its times and counters moved to follow on from the last."""
        self.counters = self.counters or [readings[0]]
        shifts = [last - first for last, first in zip(self.counters[-1], readings[0], strict=True)]
        self.counters += [[value + shift for value, shift in zip(row, shifts, strict=True)] for row in readings[1:]]
        resources = []
        for name, own in spans.items():
            for span in own:
                for key in ("startTimeUnixNano", "endTimeUnixNano"):
                    span[key] = str((span[key] + round(shifts[0] * 1e9)) // 1000 * 1000)
            attributes = otlp_attributes({"service.name": name, "host.name": "gallery-1"})
            resources.append({"resource": {"attributes": attributes}, "scopeSpans": [{"spans": own}]})
        self.spans.append(resources)


def record(rates: list[float], seconds: list[float], rounds: int, seed: int, folder: Path) -> None:
    """Run every load in every round, and write the four files."""
    gallery = Gallery(seed)
    gallery.send(rates[-1], 5)  # warms the services up
    gallery.take_spans()
    rows: dict[str, list[list[Any]]] = defaultdict(list)
    for number in range(1, rounds + 1):
        for load, rate, length in [*zip(map(str, rates), rates, seconds, strict=True), ("flood", 0.0, 0.0)]:
            readings = gallery.send(rate, length) if rate else gallery.flood()
            spans = gallery.take_spans()
            roots = [span for span in spans["web"] if not span["parentSpanId"]]
            for root in roots:
                took = (root["endTimeUnixNano"] - root["startTimeUnixNano"]) / 1e6
                rows["requests"].append([load, number, root["name"], f"{took:.1f}"])
            elapsed, *used = (last - first for first, last in zip(readings[0], readings[-1], strict=True))
            rows["loads"].append([load, number, f"{elapsed:.3f}", len(roots), f"{sum(used):.2f}"])
            print(*rows["loads"][-1], flush=True)
            if rate == min(rates):
                gallery.keep(readings, spans)

    with gzip.open(folder / "gallery_low.jsonl.gz", "wt", encoding="utf-8") as file:
        file.writelines(json.dumps({"resourceSpans": batch}, separators=(",", ":")) + "\n" for batch in gallery.spans)
    counters = [[f"{row[0]:.3f}", *(f"{total:.2f}" for total in row[1:])] for row in gallery.counters]
    write_table(folder / "gallery_cpu.csv", ["time", *(f"{name}_cpu_seconds" for name in THREADS)], counters)
    write_table(folder / "gallery_loads.csv", ["load", "round", "seconds", "requests", "cpu_seconds"], rows["loads"])
    write_table(folder / "gallery_requests.csv.gz", ["load", "round", "request", "response_ms"], rows["requests"])


def write_table(path: Path, header: list[str], rows: list[list[Any]]) -> None:
    opener: Any = gzip.open if path.suffix == ".gz" else open
    with opener(path, "wt", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rates", type=float, nargs="+", required=True, help="Poisson arrivals per second")
    parser.add_argument("--seconds", type=float, nargs="+", required=True, help="how long each rate lasts in a round")
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--into", type=Path, required=True, help="the folder for the files")
    options = parser.parse_args()
    if len(options.rates) != len(options.seconds):
        parser.error("give one length for each rate")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("this needs two cores: one for the services, and one for the requests")
    record(options.rates, options.seconds, options.rounds, options.seed, options.into)


if __name__ == "__main__":
    main()
