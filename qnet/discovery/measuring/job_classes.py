"""The kinds of case in a log: which they are, which go first, and which column might name them."""

from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.common.wording import counted, duration
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.samples import Floats, Mask

_FEWEST_CASES, _RARE_SHARE, _MOST_CLASSES = 30, 0.02, 20
_FEWEST_OVERTAKINGS, _STRICT = 10, 0.85
_PLAIN_RATIO, _SURE = 1.5, 5  # of two groups' mean service, and in standard errors


def pooled(codes: Codes, names: list[str], fewest: int = _FEWEST_CASES) -> tuple[Codes, list[str], list[Notice]]:
    """Each case's class, the commonest first. Blanks and rare kinds are one class, called other."""
    counts = np.bincount(codes[codes >= 0], minlength=len(names))
    ranked = sorted(np.flatnonzero(counts), key=lambda code: (-counts[code], names[code]))
    kept = [code for code in ranked[:_MOST_CLASSES] if counts[code] >= min(fewest, _RARE_SHARE * len(codes))]
    kept = ranked if len(ranked) == len(kept) + 1 and (codes >= 0).all() else kept
    found = [names[code].strip() for code in kept]
    other = next(name for name in ("other" + "s" * n for n in range(len(found) + 1)) if name not in found)
    positions = np.full(len(names) + 1, len(kept))
    positions[kept] = np.arange(len(kept))
    if not (rare := int((positions[codes] == len(kept)).sum())):
        return positions[codes], found, []
    kinds = listing([*(names[code] for code in ranked[len(kept) :]), *["a blank"] * bool((codes < 0).any())], 4)
    message = f"{counted(rare, 'case')} of rare kinds ({kinds}) are pooled as the class {other}."
    return positions[codes], [*found, other], [Notice("rare-classes", message)]


class Order(NamedTuple):
    """Each class's priority, from 1, and the stations that were seen to heed none."""

    priorities: list[int]
    in_turn: list[str]


def find_order(visits: Visits, owner: Codes, count: int, rows_by_server_group: Mapping[str, Codes]) -> Order | None:
    """One class goes before another if it often overtakes it, and the other seldom starts while it waits."""
    ahead, in_turn = np.zeros((count, count), bool), []
    for name, rows in rows_by_server_group.items():
        overtook, passed = _meetings(visits, rows, owner, count)
        found = (overtook >= _FEWEST_OVERTAKINGS) & (passed >= _STRICT * (passed + passed.T))
        ahead |= found
        in_turn += [name] * bool(not found.any() and np.minimum(passed, passed.T).max() >= _FEWEST_OVERTAKINGS)
    ahead &= ~ahead.T
    priorities = np.ones(count, int)
    for _ in range(count):
        priorities = 1 + (ahead * priorities[:, None]).max(axis=0)
    return Order(priorities.tolist(), in_turn) if ahead.any() and priorities.max() <= count else None


def _meetings(visits: Visits, rows: Codes, owner: Codes, count: int) -> tuple[Codes, Codes]:
    """By two classes, how often one began service while a job of the other waited: an earlier one, and any."""
    rows = rows[np.argsort(visits.arrival[rows], kind="stable")]
    rows = rows[~np.isnan(visits.arrival[rows])]
    arrival, start, _ = times = visits.times(rows)
    leaves, members = times.wait_end, [owner[rows] == k for k in range(count)]
    latest = [np.append(-np.inf, np.maximum.accumulate(leaves[own])) for own in members]
    overtook, passed = np.zeros((2, count, count), int)
    for first, second in permutations(range(count), 2):
        starters = members[first] & (start > arrival)
        for found, moments in ((overtook, arrival), (passed, start)):
            arrived = np.searchsorted(arrival[members[second]], moments[starters])
            found[first, second] = (latest[second][arrived] > start[starters]).sum()
    return overtook, passed


def order_in_words(order: Order, names: list[str]) -> str:
    """As in: a before b and c."""
    levels = sorted(set(order.priorities))
    return " before ".join(
        listing((n for n, p in zip(names, order.priorities, strict=True) if p == level), 4) for level in levels
    )


def suggestions(columns: Mapping[str, tuple[Codes, list[str]]], station: Codes, services: Floats) -> Iterator[Notice]:
    """The column that splits the service times most plainly, if any does, beyond what the station explains."""
    known: Mask = services > 0
    station, services = station[known], services[known]
    relative = services / (np.bincount(station, services) / np.maximum(np.bincount(station), 1))[station]
    found = []
    for name, (codes, texts) in columns.items():
        own = codes[known] + 1
        counts = np.bincount(own, minlength=len(texts) + 1)
        if (common := np.flatnonzero(counts[1:] >= _FEWEST_CASES) + 1).size < 2:
            continue
        means, squares = (np.bincount(own, values)[common] / counts[common] for values in (relative, relative**2))
        (low, high), variances = (means.argmin(), means.argmax()), np.maximum(squares - means**2, 0)
        error = np.sqrt((variances / counts[common])[[low, high]].sum())
        if means[high] >= _PLAIN_RATIO * means[low] and means[high] - means[low] > _SURE * error:
            ends = [
                f"{duration(float(services[own == common[j]].mean()), 's')} for {texts[common[j] - 1]}"
                for j in (low, high)
            ]
            found.append((means[high] / means[low], name, " and ".join(ends)))
    for _, name, example in sorted(found)[-1:]:
        yield Notice(
            "class-suggested",
            f"Service times differ by {name}: {example}. To model each kind, give `job_class='{name}'`.",
        )
