"""Visits in order of case and time, with one id for each case."""

from dataclasses import replace

import numpy as np

from qnet.common.wording import counted, duration
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.samples import Floats

_HEAD = 50_000  # rows
_FEWEST_IDS = 3
_LONG = 3  # times the usual stay and the usual pause between steps
_ENTRY_SHARE, _COMMON = 0.05, 0.25


def by_case_and_time(visits: Visits) -> Visits:
    """One sort of integers that pack both keys is several times quicker than lexsort, which only ties then need."""
    begins = visits.begins

    def by_case(rows: Codes) -> tuple[Codes, Floats]:
        """With the time from each visit to its case's next."""
        keys = visits.case[rows].astype(np.int64) << 32 | np.arange(len(rows))
        keys.sort()
        order = rows[keys & (2**32 - 1)]
        return order, np.where(np.diff(keys >> 32) == 0, np.diff(begins[order]), 1)

    # Most logs have each case's rows in order already, which their first rows show.
    order, steps = by_case(np.arange(min(len(begins), _HEAD)))
    if (steps >= 0).all():
        order, steps = by_case(np.arange(len(begins)))
    if (steps < 0).any():
        order, steps = by_case(np.argsort(begins))
    same = steps == 0
    tied = np.append(same, False) | np.append(False, same)
    rows = order[tied]
    order[tied] = rows[np.lexsort((rows, visits.end[rows], begins[rows], visits.case[rows]))]
    return visits.take(order)


def split_reused(visits: Visits) -> Visits:
    """An id that is used again, as ticket numbers are each morning, stands for a new case each time.

    Then new ids stop appearing, and old ones leave by an exit and come back much later by an entry.
    """
    begins, station, is_first = visits.begins, visits.station, visits.opens
    first_seen, middle = begins[is_first], np.median(begins[:: 1 + len(begins) // 100_000])
    if not _FEWEST_IDS <= len(first_seen) < len(begins) or 3 * (first_seen > middle).sum() > len(first_seen):
        return visits
    entries, exits = (
        np.bincount(station[rows], minlength=len(visits.names)) >= _ENTRY_SHARE * len(first_seen)
        for rows in (is_first, np.roll(is_first, -1))
    )
    pauses = begins - np.roll(visits.end, 1)
    onward = pauses[~is_first & ~entries[station]]
    usual = np.quantile(visits.end - begins, 0.9) + (max(np.quantile(onward, 0.9), 0) if len(onward) else 0)
    anew = ~is_first & entries[station] & exits[np.roll(station, 1)] & (pauses > _LONG * usual)
    if anew.sum() < _COMMON * len(first_seen):
        return visits
    case = np.cumsum(is_first | anew) - 1
    message = (
        f"The {len(first_seen):,} ids in {visits.columns['case']} are used again, typically after "
        f"{duration(float(np.median(pauses[anew])), 's')}, so they were taken as {counted(case.max() + 1, 'case')}. "
        "If another column tells cases apart, join it on, as in `case='date+ticket'`."
    )
    return replace(visits, case=case).warned("reused-ids", message)
