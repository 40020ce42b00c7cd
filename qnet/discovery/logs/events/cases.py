"""Putting visits in order of case and time, and giving each case an id of its own."""

from dataclasses import replace

import numpy as np

from qnet.common.wording import counted, duration
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.samples import Floats

_HEAD = 50_000  # rows that are looked at first, to see if the log is in order already
_FEWEST_IDS = 3
_LONG = 3  # an id comes back as a new case after so many times the usual stay plus the usual pause between steps
_ENTRY_SHARE = 0.05  # of the ids that must begin at a station for it to be an entry, or end there for it to be an exit
_COMMON = 0.25  # ids are taken to be reused if there are this many returns for each


def by_case_and_time(visits: Visits) -> Visits:
    """Return the visits in order of case, then of beginning, then of end, and then as they were.

    One sort of integers that pack two keys is several times quicker than `lexsort`, which only ties then need.
    """
    begins = visits.begins

    def by_case(rows: Codes) -> tuple[Codes, Floats]:
        """Return these rows stably sorted by case, and the time from each to the next, or 1 between cases."""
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
    same_time = steps == 0
    tied = np.append(same_time, False) | np.append(False, same_time)
    rows = order[tied]
    order[tied] = rows[np.lexsort((rows, visits.end[rows], begins[rows], visits.case[rows]))]
    return visits.take(order)


def split_reused(visits: Visits) -> Visits:
    """Return sorted visits in which an id that is used again, as ticket numbers are each morning, is a new case.

    The signs are that new ids stop appearing, and that old ones leave by an exit and come back much later by an entry.
    """
    begins, station, is_first = visits.begins, visits.station, visits.first_of_case
    first_seen = begins[is_first]
    ids = len(first_seen)
    middle = np.median(begins[:: 1 + len(begins) // 100_000])
    keep_appearing = 3 * (first_seen > middle).sum() > ids
    if keep_appearing or not _FEWEST_IDS <= ids < len(begins):
        return visits
    is_entry = np.bincount(station[is_first], minlength=len(visits.names)) >= _ENTRY_SHARE * ids
    is_exit = np.bincount(station[np.roll(is_first, -1)], minlength=len(visits.names)) >= _ENTRY_SHARE * ids
    pauses = begins - np.roll(visits.end, 1)
    within_cases = pauses[~is_first & ~is_entry[station]]
    usual_pause = max(np.quantile(within_cases, 0.9), 0) if len(within_cases) else 0
    usual_stay = np.quantile(visits.end - begins, 0.9)
    is_late = pauses > _LONG * (usual_stay + usual_pause)
    returns = ~is_first & is_entry[station] & is_exit[np.roll(station, 1)] & is_late
    if returns.sum() < _COMMON * ids:
        return visits
    case = np.cumsum(is_first | returns) - 1
    message = (
        f"The {ids:,} ids in {visits.columns['case']} are used again, typically after "
        f"{duration(float(np.median(pauses[returns])), 's')}, so they were taken as {counted(case.max() + 1, 'case')}. "
        "If another column tells cases apart, join it on, as in `case='date+ticket'`."
    )
    return replace(visits, case=case).warned("reused-ids", message)
