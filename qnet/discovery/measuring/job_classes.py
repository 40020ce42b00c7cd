"""Finding the classes of case in a log: which they are, which go first, and which column might name them."""

from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.common.wording import counted, duration
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.samples import Floats, Mask

# A kind of case is a class if it has so many cases, or else this share of them.
_FEWEST_CASES, _RARE_SHARE = 30, 0.02
_MOST_CLASSES = 20
# One class has priority if it overtakes another so often, and is the one to start this share of the times they meet.
_FEWEST_OVERTAKINGS, _STRICT = 10, 0.85
# A column is suggested if two of its values differ in mean service by this factor, and by so many standard errors.
_PLAIN_RATIO, _STANDARD_ERRORS = 1.5, 5


def merge_rare_classes(
    codes: Codes, names: list[str], fewest: int = _FEWEST_CASES
) -> tuple[Codes, list[str], list[Notice]]:
    """Return each case's class, the classes' names with the commonest first, and a warning if any were merged.

    `codes` are positions in `names`, or -1 for a blank. Blanks and rare kinds become one class, called other.
    """
    has_blanks = bool((codes < 0).any())
    counts = np.bincount(codes[codes >= 0], minlength=len(names))
    ranked = sorted(np.flatnonzero(counts), key=lambda code: (-counts[code], names[code]))
    kept = [code for code in ranked[:_MOST_CLASSES] if counts[code] >= min(fewest, _RARE_SHARE * len(codes))]
    if len(ranked) == len(kept) + 1 and not has_blanks:  # one rare kind alone may as well keep its name
        kept = ranked
    kept_names = [names[code].strip() for code in kept]
    renumbered = np.full(len(names) + 1, len(kept))  # the last entry is for a blank
    renumbered[kept] = np.arange(len(kept))
    classes = renumbered[codes]
    rare_cases = int((classes == len(kept)).sum())
    if not rare_cases:
        return classes, kept_names, []
    other = "other"
    while other in kept_names:
        other += "s"
    kinds = [names[code] for code in ranked[len(kept) :]]
    if has_blanks:
        kinds.append("a blank")
    message = f"{counted(rare_cases, 'case')} of rare kinds ({listing(kinds, 4)}) are pooled as the class {other}."
    return classes, [*kept_names, other], [Notice("rare-classes", message)]


class Order(NamedTuple):
    """The order in which classes are served."""

    priorities: list[int]  # of each class, from 1 for those that go first
    first_come: list[str]  # the stations and pools that were seen to heed no priority


def find_order(visits: Visits, owner: Codes, count: int, rows_by_server_group: Mapping[str, Codes]) -> Order | None:
    """Return the priorities of `count` classes, or None if the log shows none, or shows a circle.

    `owner` is each visit's class. One class goes before another if it often overtakes it, and the other seldom starts
    while it waits.
    """
    goes_before = np.zeros((count, count), bool)
    first_come = []
    for name, rows in rows_by_server_group.items():
        overtook, passed = _meetings(visits, rows, owner, count)
        here = (overtook >= _FEWEST_OVERTAKINGS) & (passed >= _STRICT * (passed + passed.T))
        goes_before |= here
        if not here.any() and np.minimum(passed, passed.T).max() >= _FEWEST_OVERTAKINGS:
            first_come.append(name)
    goes_before &= ~goes_before.T
    # Each class comes one after the last of those that go before it. In a circle, that rises past `count`.
    priorities = np.ones(count, int)
    for _ in range(count):
        priorities = 1 + (goes_before * priorities[:, None]).max(axis=0)
    if not goes_before.any() or priorities.max() > count:
        return None
    return Order(priorities.tolist(), first_come)


def _meetings(visits: Visits, rows: Codes, owner: Codes, count: int) -> tuple[Codes, Codes]:
    """Count, for each two classes, how often a queued job of the first began service while one of the second waited.

    The first table counts only waiting jobs that had arrived earlier, and the second counts any.
    """
    rows = rows[np.argsort(visits.arrival[rows], kind="stable")]
    rows = rows[~np.isnan(visits.arrival[rows])]
    times = visits.times(rows)
    arrival, start, wait_end = times.arrival, times.start, times.wait_end
    members = [owner[rows] == k for k in range(count)]
    # For each class, and each number of its first arrivals, when the last of those stopped waiting.
    last_wait_end = [np.append(-np.inf, np.maximum.accumulate(wait_end[own])) for own in members]
    overtook, passed = np.zeros((2, count, count), int)
    for first, second in permutations(range(count), 2):
        queued = members[first] & (start > arrival)
        for table, arrived_by in ((overtook, arrival), (passed, start)):
            arrived = np.searchsorted(arrival[members[second]], arrived_by[queued])
            table[first, second] = (last_wait_end[second][arrived] > start[queued]).sum()
    return overtook, passed


def order_in_words(order: Order, names: list[str]) -> str:
    """Return the order of service as text, such as "a before b, c"."""
    by_priority: dict[int, list[str]] = {priority: [] for priority in sorted(order.priorities)}
    for name, priority in zip(names, order.priorities, strict=True):
        by_priority[priority].append(name)
    return " before ".join(listing(equals, 4) for equals in by_priority.values())


def suggest_class_column(
    columns: Mapping[str, tuple[Codes, list[str]]], station: Codes, services: Floats
) -> Iterator[Notice]:
    """Yield a warning that names the column that splits the service times most plainly, if any does.

    Each column is given as a code for each visit, and the text of each code. What the station explains does not count.
    """
    known: Mask = services > 0
    station, services = station[known], services[known]
    station_means = np.bincount(station, services) / np.maximum(np.bincount(station), 1)
    relative = services / station_means[station]
    candidates = []
    for name, (codes, texts) in columns.items():
        codes = codes[known]
        if split := _plainest_split(codes, relative):
            ratio, extremes = split
            ends = [f"{duration(float(services[codes == code].mean()), 's')} for {texts[code]}" for code in extremes]
            candidates.append((ratio, name, " and ".join(ends)))
    if candidates:
        _, name, example = max(candidates)
        message = f"Service times differ by {name}: {example}. To model each kind, give `job_class='{name}'`."
        yield Notice("class-suggested", message)


def _plainest_split(codes: Codes, values: Floats) -> tuple[float, Codes] | None:
    """Return the ratio of the highest mean of a common code to the lowest, and those two codes, the lowest first.

    Return None unless the two differ plainly. Blanks, whose code is -1, are left out.
    """
    values, codes = values[codes >= 0], codes[codes >= 0]
    counts = np.bincount(codes)
    common = np.flatnonzero(counts >= _FEWEST_CASES)
    if len(common) < 2:
        return None
    means = np.bincount(codes, values)[common] / counts[common]
    variances = np.maximum(np.bincount(codes, values**2)[common] / counts[common] - means**2, 0)
    low, high = means.argmin(), means.argmax()
    standard_error = np.sqrt((variances / counts[common])[[low, high]].sum())
    if means[high] >= _PLAIN_RATIO * means[low] and means[high] - means[low] > _STANDARD_ERRORS * standard_error:
        return means[high] / means[low], common[[low, high]]
    return None
