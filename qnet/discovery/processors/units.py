"""Turning series of running totals, shares, per cents or cores into how busy something was in each interval."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.discovery.processors import vocabulary
from qnet.discovery.processors.series import Series
from qnet.discovery.processors.subjects import Subject
from qnet.discovery.totals.columns import FULL
from qnet.discovery.totals.counters import only_rises
from qnet.fitting.samples import Floats

_FEW_PER_CENT = 10  # bare numbers that stay below this may count busy cores, and not per cent
_FEWEST_FOR_A_RESET = 6  # samples; among fewer, a fall is as likely to be a share that went down
_LONGEST_GAP = 2.5  # usual steps; after a longer one, a share does not speak for all the time since the last


class Counter(NamedTuple):
    """How busy something was in each of some intervals."""

    subject: Subject
    starts: Floats
    ends: Floats
    busy: Floats
    is_share: bool  # of all its host's cores; otherwise it counts cores
    doubt: str = ""  # how it was read, if that could be wrong on a host with several cores


def counters_of(subjects: list[Subject]) -> tuple[list[Counter], list[Series], list[Notice]]:
    """Return the counters in one file, the series that were left out, and a warning for each assumption."""
    kept = _of_processors(subjects)
    bare = [subject for subject in kept if not _names_unit(subject)]
    # Those with no unit are all read alike, since one that is idle or quiet does not show what it is.
    are_totals = any(_rises(subject) for subject in bare) and all(_rises(s) or _is_constant(s) for s in bare)
    most = max((np.nanmax(subject.series.values) for subject in bare if not _rises(subject)), default=0)
    counters, guesses = [], defaultdict(list)
    for subject in kept:
        if _names_unit(subject):
            counters.append(_by_name(subject))
            continue
        if are_totals or (_rises(subject) and np.nanmax(subject.series.values) > max(most, 100)):
            counter, reading = _from_total(subject, 1), "running totals of processor seconds"
        else:
            counter, reading = _by_size(subject, most)
        counters.append(counter)
        guesses[reading].append(subject.series.title)
    notices = [
        Notice(
            "cpu-unit-assumed",
            f"{subjects[0].series.place}: read {listing(titles, 4)} as {reading}. If that is wrong, end each name in "
            "its unit: seconds, ms, %, share or cores.",
        )
        for reading, titles in guesses.items()
    ]
    if single := [counter.subject.series for counter in counters if not len(counter.busy)]:
        titles = listing((series.title for series in single), 4)
        notices.append(Notice("cpu-overlap", f"{single[0].place}: left out {titles}, with too few samples for a mean."))
    counters = [counter for counter in counters if len(counter.busy)]
    used = {id(subject) for subject in kept}
    return _with_lifetimes(counters), [subject.series for subject in subjects if id(subject) not in used], notices


def _of_processors(subjects: list[Subject]) -> list[Subject]:
    """Return those of a file's series that are taken for processor time.

    Where some say that they are, the rest must be named only for a station. Where none does, one that is named for
    no station or host must look like those that are, or else like processor seconds or per cents.
    """
    if any(subject.names_processor for subject in subjects):
        has_modes = any(subject.mode for subject in subjects if subject.names_processor)
        return [s for s in subjects if s.names_processor or (s.station and not s.measure) or (s.mode and has_modes)]

    def looks(subject: Subject) -> tuple[bool, bool]:
        return _rises(subject), bool(np.nansum(subject.series.values % 1))

    def is_placed(subject: Subject) -> bool:
        return bool(subject.station or (subject.host and not subject.name))

    usual = {looks(subject) for subject in subjects if is_placed(subject)} or {(True, True)}
    return [s for s in subjects if is_placed(s) or looks(s) in usual or _is_per_cent(s)]


def _known(subject: Subject) -> Floats:
    """Return the values of a series that are not blank."""
    return subject.series.values[~np.isnan(subject.series.values)]


def _is_constant(subject: Subject) -> bool:
    """Return whether a series never changes."""
    return not np.ptp(_known(subject))


def _rises(subject: Subject) -> bool:
    """Return whether a series grows as a running total does. The result of a query that has no name is a rate."""
    values = _known(subject)
    if _is_constant(subject) or not subject.series.name:
        return False
    return only_rises(values) if len(values) >= _FEWEST_FOR_A_RESET else bool((np.diff(values) >= 0).all())


def _is_per_cent(subject: Subject) -> bool:
    """Return whether a series says that it is in per cent."""
    return "%" in subject.series.name or bool(subject.measure & vocabulary.PER_CENT)


def _names_unit(subject: Subject) -> bool:
    """Return whether the name of a series gives its unit."""
    units = {*vocabulary.TIME_UNITS, *vocabulary.CORE_UNITS, *vocabulary.SHARE}
    return _is_per_cent(subject) or bool(subject.measure & units)


def _by_name(subject: Subject) -> Counter:
    """Return the counter of a series whose name gives its unit."""
    series = subject.series
    if _is_per_cent(subject):
        return _from_per_cent(subject)
    if subject.measure & vocabulary.SHARE:
        return _from_share(subject, 1)
    if unit := next((size for word, size in vocabulary.CORE_UNITS.items() if word in subject.measure), None):
        return _from_level(subject, unit, is_share=False)
    falls = np.diff(_known(subject)) < 0
    if falls.sum() > 1 and not only_rises(series.values):
        raise InputError(
            f"{series.place}: {series.title} is named as processor time, but it falls {falls.sum():,} times, so it is "
            "no running total. If each row has the time since the last, divide by the interval and end the name in "
            "cores. If it mixes processes, add a column 'pid'."
        )
    return _from_total(subject, next(size for word, size in vocabulary.TIME_UNITS.items() if word in subject.measure))


def _by_size(subject: Subject, most: float) -> tuple[Counter, str]:
    """Return the counter of a series with no unit, given the `most` that any such reaches, and how it was read."""
    series = subject.series
    if most >= _FEW_PER_CENT:
        return _from_per_cent(subject), "per cent"
    is_utilisation = bool(subject.measure & vocabulary.UTILISATION)
    if not series.name and (subject.name or subject.core):  # as rate() gives
        return _from_level(subject, 1, is_share=False), "busy cores"
    if most > FULL:
        if not series.name and subject.mode:
            return _from_level(subject, 1, is_share=False), "busy cores"
        raise InputError(
            f"{series.place}: {series.title} has no unit, and values up to {most:g} could be per cent or busy cores. A "
            "share must lie from 0 to 1. End its name in % or in cores, or divide the query to give a share."
        )
    if subject.name and not is_utilisation:
        return _from_level(subject, 1, is_share=False), "busy cores"
    return _from_share(subject, 1), "shares of all the cores"


def _from_per_cent(subject: Subject) -> Counter:
    """Return the counter of a series in per cent. For a process, 100% is one core, as top and docker have it."""
    if not subject.name or subject.mode in vocabulary.NOT_BUSY:  # only a machine can be idle
        return _from_share(subject, 100)
    counter = _from_level(subject, 0.01, is_share=False)
    return counter if "core" in subject.measure else counter._replace(doubt="100% was read as one core")


def _from_share(subject: Subject, whole: float) -> Counter:
    """Return the counter of a series in which `whole` stands for all the cores, or for the one core that it is of."""
    too_large = subject.series.values > FULL * whole
    if too_large.any():
        raise InputError(
            f"{subject.series.sample(int(too_large.argmax()))}, but a share of the cores lies from 0 to {whole:g}. If "
            "it counts busy cores, give those, and end its name in cores."
        )
    return _from_level(subject, 1 / whole, is_share=not subject.core)


def _from_level(subject: Subject, unit: float, is_share: bool) -> Counter:
    """Return the counter of a series in which each value is a mean over the time since the sample before."""
    times, values = subject.series.times, subject.series.values
    if (values < 0).any():
        raise InputError(f"{subject.series.sample(int((values < 0).argmax()))}, which is below zero. Fix the counter.")
    steps = np.diff(times, prepend=np.nan)
    usual = np.nanmedian(steps) if len(times) > 1 else 0
    steps = np.where(steps <= _LONGEST_GAP * usual, steps, usual)
    known = ~np.isnan(values) & (steps > 0)
    return Counter(subject, (times - steps)[known], times[known], unit * values[known], is_share)


def _from_total(subject: Subject, unit: float) -> Counter:
    """Return the counter of a running total. An interval in which it was reset is left out."""
    times, values = subject.series.times[~np.isnan(subject.series.values)], _known(subject)
    rates = unit * np.diff(values) / np.diff(times)
    return Counter(subject, times[:-1][rates >= 0], times[1:][rates >= 0], rates[rates >= 0], is_share=False)


def _with_lifetimes(counters: list[Counter]) -> list[Counter]:
    """Return the counters with each pod or process idle before it began and after it ended.

    Otherwise a pod and the one that replaced it would both count for the whole time. A counter that is not labelled
    as of a pod or process is idle only while another of its station has samples.
    """
    periods: dict[str | None, tuple[float, float]] = {}  # by station, and under None for the whole file
    for counter in counters:
        for key in (None, counter.subject.station):
            first, last = periods.get(key, (np.inf, -np.inf))
            periods[key] = min(first, counter.starts[0]), max(last, counter.ends[-1])
    padded = []
    for counter in counters:
        subject, starts, ends, busy = counter.subject, counter.starts, counter.ends, counter.busy
        is_transient = bool(subject.name and subject.series.labels.keys() & {"pod", "pid", "id"})
        if is_transient or subject.station:
            first, last = periods[None if is_transient else subject.station]
            slack = _LONGEST_GAP * np.median(ends - starts)
            if starts[0] - first > slack:
                starts, ends, busy = np.append(first, starts), np.append(starts[0], ends), np.append(0, busy)
            if last - ends[-1] > slack:
                starts, ends, busy = np.append(starts, ends[-1]), np.append(ends, last), np.append(busy, 0)
        padded.append(counter._replace(starts=starts, ends=ends, busy=busy))
    return padded
