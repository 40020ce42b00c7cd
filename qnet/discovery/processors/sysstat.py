"""Reading the text of sysstat's tools: `sar -u`, `mpstat`, `sadf -d` and `pidstat -u`."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from qnet.common.errors import InputError, quote
from qnet.discovery.logs.visits import DAY
from qnet.discovery.processors.series import Series, TimeScale
from qnet.fitting.samples import Floats

_BANNER = re.compile(r"Linux \S+ \((?P<host>[^)]*)\)\s+(?P<date>\S+)(?:.*\((?P<cores>\d+) CPU\))?")
_STAMP = re.compile(r"(?:(\d\d):(\d\d):(\d\d)(?:\s([AP]M))?|(?P<epoch>\d{10}))\s+(?P<rest>.*)", re.IGNORECASE)
_SADF_HEADER = "# hostname;interval;timestamp;"
_DATE_FORMATS = ("%Y-%m-%d", "%m/%d/%y", "%m/%d/%Y", "%d/%m/%y", "%d/%m/%Y", "%d.%m.%Y", "%d.%m.%y", "%d-%m-%y")
_ALL_CORES = ("all", "-1")
_NAME = "cpu %"

Row = dict[str, str]  # by the names in its header
Samples = dict[tuple[str, str], dict[float, float]]  # by host and core or command, and then by time


def is_sysstat(head: str) -> bool:
    """Return whether a file begins as the output of one of these tools does."""
    return any(_BANNER.match(line) or line.startswith(_SADF_HEADER) for line in head.splitlines())


def read_sysstat(place: str, lines: list[str], near: float) -> list[Series]:
    """Return a series in per cent for each host or command. A date such as 01/02/26 is read as the one `near` this."""
    reader = _Reader(place, near)
    is_sadf = any(line.startswith(_SADF_HEADER) for line in lines)
    try:
        for time, row in reader.sadf_rows(lines) if is_sadf else reader.text_rows(lines):
            reader.add(time, row)
    except InputError:
        raise
    except ValueError:
        line = quote(lines[reader.line - 1])
        raise InputError(f"{place}, line {reader.line}: {line} does not fit its header. Fix or remove it.") from None
    return [*reader.host_series(), *reader.command_series()]


class _Reader:
    """The samples of one file while it is being read."""

    def __init__(self, place: str, near: float) -> None:
        self.place = place
        self.near = near
        self.line = 0
        self.host = ""
        self.scale: TimeScale = "local"
        self.cores: dict[str, int] = {}  # by host
        self.times: dict[str, set[float]] = defaultdict(set)  # by host, with those that only a header has
        self.of_cores: Samples = defaultdict(dict)
        self.of_commands: Samples = defaultdict(lambda: defaultdict(float))

    def text_rows(self, lines: list[str]) -> Iterator[tuple[float, Row]]:
        """Yield the time and cells of each row. Averages have no time, and are passed over."""
        header: list[str] = []
        midnight = latest = 0.0
        for self.line, line in enumerate(lines, 1):  # noqa: B020
            if banner := _BANNER.match(line):
                self.host = banner["host"]
                midnight = latest = self._midnight(banner["date"])
                if banner["cores"]:
                    self.cores[self.host] = int(banner["cores"])
            elif line.startswith("#"):
                header = line.lstrip("# ").split()[1:]
            elif not line.strip():
                continue
            elif stamp := _STAMP.match(line):
                if stamp["epoch"]:
                    self.scale, latest = "utc", float(stamp["epoch"])
                else:
                    if midnight + _time_of_day(stamp) < latest - DAY / 2:
                        midnight += DAY
                    latest = midnight + _time_of_day(stamp)
                cells = stamp["rest"].split(maxsplit=len(header) - 1)  # a command line has spaces
                if not re.search(r"(?:^|\s)\d+(?:[.,]\d+)?%?(?:\s|$)", stamp["rest"]):
                    header = stamp["rest"].split()
                    self.times[self.host].add(latest)
                elif len(cells) == len(header):  # not a restart, nor a last line that was cut short
                    yield latest, dict(zip(header, cells, strict=True))

    def sadf_rows(self, lines: list[str]) -> Iterator[tuple[float, Row]]:
        """Yield the time and cells of each row that `sadf -d` wrote."""
        header: list[str] = []
        for self.line, line in enumerate(lines, 1):  # noqa: B020
            cells = line.lstrip("# ").strip().split(";")
            if line.startswith("#"):
                header = cells
            elif len(cells) == len(header):
                row = dict(zip(header, cells, strict=True))
                self.host, written = row["hostname"], row["timestamp"]
                if written.isdecimal() or written.endswith("UTC"):
                    self.scale = "utc"
                if written.isdecimal():
                    time = float(written)
                else:
                    time = datetime.fromisoformat(written[:19]).replace(tzinfo=UTC).timestamp()
                if not self.times[self.host]:
                    self.times[self.host].add(time - float(row["interval"]))
                yield time, row

    def _midnight(self, date: str) -> float:
        """Return when the day of a banner began. Its order of day and month depends on the locale."""
        readings = []
        for pattern in _DATE_FORMATS:
            with suppress(ValueError):
                readings.append(datetime.strptime(date, pattern).replace(tzinfo=UTC).timestamp())
        if not readings:
            raise InputError(
                f"{self.place}, line {self.line}: {quote(date)} is not a known form of date. Write it as 2026-01-31, "
                "or record with S_TIME_FORMAT=ISO."
            )
        return min(readings, key=lambda midnight: abs(midnight - self.near))

    def add(self, time: float, row: Row) -> None:
        """Record a row, if it is of processor time. One file may have tables of memory and disks too."""

        def total(*names: str) -> float:
            return sum(float(row[name].replace(",", ".").rstrip("%")) for name in names if name in row)

        if "%idle" in row:
            self.of_cores[self.host, row.get("CPU", "all")][time] = max(100 - total("%idle", "%iowait"), 0)
        elif "%usr" in row and "Command" in row:
            if row.get("TID", "-") == "-":  # a thread's time is also in the row of its process
                # These are of one core, whereas -I makes %CPU a share of all.
                self.of_commands[self.host, row["Command"].strip()][time] += total("%usr", "%system", "%guest")
        else:
            return
        self.times[self.host].add(time)

    def host_series(self) -> Iterator[Series]:
        """Yield the busy share of each host, or that of each core if the file has no rows for them all."""
        for (host, core), samples in self.of_cores.items():
            cores = [other for own, other in self.of_cores if own == host and other not in _ALL_CORES]
            times = np.array(sorted({min(self.times[host]), *samples}))
            values = np.array([samples.get(time, np.nan) for time in times])
            if core in _ALL_CORES:
                count = self.cores.get(host) or len(cores) or None
                yield Series(self.place, _NAME, {"host": host}, times, values, self.scale, count)
            elif not any((host, name) in self.of_cores for name in _ALL_CORES):
                yield Series(self.place, _NAME, {"host": host, "cpu": core}, times, values, self.scale)

    def command_series(self) -> Iterator[Series]:
        """Yield the per cent of one core that each command used. pidstat prints no row for a process that was idle."""
        for (host, command), samples in self.of_commands.items():
            times = np.array(sorted(self.times[host]))
            values = np.array([samples.get(time, 0.0) for time in times])
            if not any(times[0] in own for own in self.of_commands.values()):
                values[0] = np.nan  # the time in the first header only begins the first interval
            labels = {"host": host, "command": command}
            yield Series(
                self.place, "core %", labels, *_with_idle_steps(times, values), self.scale, self.cores.get(host)
            )


def _time_of_day(stamp: re.Match[str]) -> int:
    """Return the seconds since midnight of a time on the 12-hour or the 24-hour clock."""
    hour = int(stamp[1])
    if stamp[4]:
        hour = hour % 12 + (12 if stamp[4].upper() == "PM" else 0)
    return 3600 * hour + 60 * int(stamp[2]) + int(stamp[3])


def _with_idle_steps(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the samples with a zero for each interval in which `pidstat -h` printed no time, as nothing ran."""
    if len(times) < 2:
        return times, values
    steps = np.diff(times)
    step = steps.min()
    rounding = 1  # second, since the times are printed whole
    gaps = np.flatnonzero(steps > step + rounding)
    idle = np.concatenate([[], *(np.arange(times[gap] + step, times[gap + 1] - step / 2, step) for gap in gaps)])
    return np.append(times, idle), np.append(values, np.zeros(len(idle)))
