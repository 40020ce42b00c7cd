"""Telling which series are of processor time, and whose time each is: a station's, another process's or a host's."""

import re
from typing import NamedTuple

import numpy as np

from qnet.discovery.processors import vocabulary
from qnet.discovery.processors.names import Names, host_key
from qnet.discovery.processors.series import Series
from qnet.discovery.processors.vocabulary import HOST_LABELS, MODES, NOT_BUSY, OF_THE_MEASURE, SUBJECT_LABELS
from qnet.fitting.reading.cells.durations import words

_LIKE_A_HOST = r"(?:node|host|vm|server|machine|ip)(?:[-_ ]?\d+)+"
_NOT_SUBJECTS = {*HOST_LABELS, *SUBJECT_LABELS, "mode", "state", "cpu", "core", "pid", "image"}
_ALL_CORES = ("all", "total", "cpu-total", "-1")


class Subject(NamedTuple):
    """What the name and labels of a series say about it."""

    series: Series
    name: str  # of its service or process, and empty for a whole host
    station: str | None
    host: str  # empty if it is not known
    mode: str  # such as user or idle, and empty for all the busy time
    core: str  # if it is of only one
    measure: frozenset[str]  # the other words of its name, such as cpu and seconds

    @property
    def names_processor(self) -> bool:
        """Whether the series says that it is of a processor, as a bare service's name does not."""
        is_query = not self.series.name
        return is_query or bool(self.measure & vocabulary.PROCESSOR) or self.mode in NOT_BUSY


def subjects_of(found: list[Series], names: Names) -> tuple[list[Subject], list[Series]]:
    """Return the series that may be of processor time, and the others. Any that only repeats another is in neither."""
    subjects, others = [], []
    for series in _without_repeats(found):
        if subject := _subject(series, names):
            subjects.append(subject)
        else:
            others.append(series)
    return subjects, others


def _without_repeats(found: list[Series]) -> list[Series]:
    """Return the series without cAdvisor's sums over pods and groups, and without single cores beside their total."""
    pods = {(series.name, series.labels.get("pod")) for series in found if "container" in series.labels}
    groups = {(series.name, series.labels.get("id", "")) for series in found}
    parents = {(name, path[: slash.start()]) for name, path in groups for slash in re.finditer("(?<=.)/", path)}

    def but_core(series: Series) -> object:
        return series.name, frozenset(item for item in series.labels.items() if item[0] != "cpu")

    totals = {but_core(series) for series in found if series.labels.get("cpu") in _ALL_CORES}

    def repeats(series: Series) -> bool:
        labels = series.labels
        is_pod = "container" not in labels and "pod" in labels and (series.name, labels["pod"]) in pods
        is_parent = (series.name, labels.get("id")) in parents
        is_one_core = labels.get("cpu") not in _ALL_CORES and but_core(series) in totals
        return is_pod or is_parent or is_one_core or labels.get("container") == "POD"

    return [series for series in found if not repeats(series)]


def _subject(series: Series, names: Names) -> Subject | None:
    """Return what a series is of, or None if it is plainly not processor time."""
    labels = series.labels
    host = next((host_key(labels[key]) for key in HOST_LABELS if key in labels), "")
    text = re.sub(r"\[\w+\]|\d+[smh]$", "", series.name) if "rate" in series.name else series.name  # its window
    named_host, rest = _split_host(text, names)
    own, station, measure = _split_station(rest, names)
    modes = [word for word in own + measure if word in MODES]
    mode = labels.get("mode") or labels.get("state") or next(reversed(modes), "")
    own = [word for word in own if station or word not in MODES]
    candidates = _labelled_subjects(labels)
    if station is None:
        station = next(filter(None, map(names.station, candidates)), None)
    # In a long table, a label may say what a column called "value" holds.
    unexplained = set(measure if own and station else [*own, *measure])
    if own and candidates:
        unexplained |= set(own) - set(words(station or ""))
    if series.name and not station and not unexplained & vocabulary.PROCESSOR:
        unexplained |= set(words(" ".join(candidates)))
    if _is_other_measure(series, unexplained) or mode.startswith("guest"):
        return None

    instance = host_key(labels.get("instance", ""))
    is_machine = re.match(r"(?:node|system|host|windows)[_.:]cpu", series.name) or labels.get("id") == "/"
    is_process = re.match(r"(?:process|container)[_.:]", series.name)
    if is_machine:
        name, station = "", None
    elif is_process or station or candidates not in ([], [labels.get("instance")]):
        name = next(iter(candidates), "-".join(own) or station or "process")
    else:
        name = "" if candidates else "-".join(own)
    if len(candidates) == 1 and not station and not is_process and _is_host(name, names):
        name, named_host = "", host_key(name)
    # The instance of a process may as well be a pod's address, so it counts only if it is known to be a host.
    if not name or instance in names.hosts:
        host = host or instance
    core = labels.get("cpu") or labels.get("core") or ""
    core = "" if core in _ALL_CORES else core
    return Subject(series, name, station, host or named_host, mode, core, frozenset(measure) - MODES)


def _is_host(name: str, names: Names) -> bool:
    """Return whether a name is that of a known host, or looks like one."""
    return host_key(name) in names.hosts or bool(re.fullmatch(_LIKE_A_HOST, name, re.IGNORECASE))


def _split_host(text: str, names: Names) -> tuple[str, list[str]]:
    """Return any host that a column's name holds, and its other words. A station's name is not taken for a host's."""
    known = ["[-_ .]?".join(words(host)) for host in sorted(names.hosts, key=len, reverse=True) if words(host)]
    pattern = rf"(?<![a-z\d])({'|'.join([*known, _LIKE_A_HOST])})(?:(?:\.[a-z][\w-]*)*:\d+)?(?![a-z\d])"
    found = re.search(pattern, text, re.IGNORECASE)
    if not found or names.station(found[1]):
        return "", words(text)
    host = next((host for host in names.hosts if "".join(words(host)) == "".join(words(found[1]))), found[1].lower())
    return host, words(f"{text[: found.start()]} {text[found.end() :]}")


def _split_station(parts: list[str], names: Names) -> tuple[list[str], str | None, list[str]]:
    """Return the words of a name that say whose it is, the station that they stand for, and the other words.

    A station may itself be called user or rate-limiter, so words of the measure may be part of its name.
    """
    known = OF_THE_MEASURE | MODES | vocabulary.OTHER_MEASURES | vocabulary.USUALLY_OTHER
    own = [position for position, word in enumerate(parts) if word not in known]
    first, last = (own[0], own[-1] + 1) if own else (len(parts), 0)
    runs = [(start, stop) for start in range(first + 1) for stop in range(max(last, start + 1), len(parts) + 1)]
    for start, stop in sorted(runs, key=lambda run: run[1] - run[0]):
        station = names.station("-".join(parts[start:stop]))
        if station and (own or parts[start:stop] == words(station)):
            mine = set(words(station))
            while stop < len(parts) and parts[stop] in mine:
                stop += 1
            while start > 0 and parts[start - 1] in mine:
                start -= 1
            return parts[start:stop], station, parts[:start] + parts[stop:]
    return [word for word in parts if word not in OF_THE_MEASURE], None, [w for w in parts if w in OF_THE_MEASURE]


def _labelled_subjects(labels: dict[str, str]) -> list[str]:
    """Return the values of the labels that may name a service or a process, best first."""
    usual = [labels[key] for key in SUBJECT_LABELS if key in labels]
    found = usual or [value for key, value in labels.items() if key not in _NOT_SUBJECTS]
    return [value for value in found if not re.fullmatch(vocabulary.COLLECTORS, value) or "pod" in labels]


def _is_other_measure(series: Series, said: set[str]) -> bool:
    """Return whether these words of a series' name show that it is not of processor time."""
    is_load_average = {"load", "average"} <= said or {"load", "avg"} <= said
    is_core_count = said <= {"cores", "cpus", "cpu", "machine"} and bool(said & {"cores", "cpus"})
    if is_core_count and np.nanmin(series.values) == np.nanmax(series.values) >= 1:
        return True
    if is_load_average or said & vocabulary.OTHER_MEASURES:
        return True
    return bool(said & vocabulary.USUALLY_OTHER) and not said & {"cpu", "core", "cores", "millicores"}
