"""The arrays that the compiled engine works on."""

from typing import Any, NamedTuple

import numpy as np

NONE, DETACHED = -1, -2  # the second is the parent of a branch that nobody waits for

# Kinds of law. SEQUENCE is a trace in recorded order, and RESAMPLED one drawn from at random.
EXPONENTIAL, CONSTANT, MIXTURE, LOGNORMAL, WEIBULL, UNIFORM, DISCRETE, RESAMPLED, SEQUENCE, PROFILE = range(10)
# At a DIRECT station nothing can overtake or hold up a job, so its whole visit is known when it arrives.
DELAY, DIRECT, FIRST_COME, LAST_COME, SHARING = range(5)
# Events. The last three can be overtaken, and then their stamp no longer matches.
ENTER, ARRIVE, RESUME, RETURN, SHIFT, GIVE_UP, FINISH, SHARE_DONE = range(8)
# What a job does next at its stop.
REACHED, BEGIN, ADMITTED, WORKED, BRANCHING, DONE, ONWARD, ENDED, SUSPENDED = range(9)
# A task's `shift` is its station's stamp when it began, or this once its server is known to go home after it.
LEAVING = -1
# A station has a line for each priority in each of these banks.
WAITING, SERVING, BLOCKED = range(3)
# Why the engine stopped.
PAUSED, DRAINED, FULL, ON_TIME = range(4)
# Columns of the tallies. HELD is time on a server after the job's own service, and WRAP_UP after the job has left.
OFFERED, LOST, ABANDONED, SERVED, WAITED, WAIT, SERVICE, SERVICE_SQUARED, GAP_SQUARED = range(9)
STARTED_IN_TIME, DONE_IN_TIME, HELD, WRAP_UP = range(9, 13)
COLUMNS = 13
# A timeline has these as well: the time within each interval that jobs spent waiting, and on servers.
QUEUE_TIME, SERVER_TIME = range(13, 15)
# Columns of the tallies by step. The last two are of the branch that begins there: its time, and that when it was last.
MADE, OWN_TIME, DURATION, BRANCH, CRITICAL = range(5)
# A row's two histograms, in the order of its two tallies in time. A whole stay has no wait.
WAITS, RESPONSES = range(2)
# Histogram bins are equal in a float's leading bits: 32 to each doubling, from 2^-20 to 2^28 mean services.
BIN_SHIFT, FIRST_BIN, BINS = 47, (1023 - 20) * 32, 48 * 32


def _record(**fields_by_type: str) -> np.dtype:
    """What every visit reads comes first, so that it shares a cache line."""
    kinds = ((name, kind[:2]) for kind, names in fields_by_type.items() for name in names.split())
    return np.dtype(list(kinds), align=True)


# `first` and `count` locate a law's table in `values`.
LAW = _record(i4="kind count stream", f8="scale shape", i8="first cursor")
STATION = _record(
    i4="kind first_server servers_used",
    i1="preemptive blocks",
    f8="last_arrival",
    i8="servers capacity present busy",
    i4_rarely="vacation roster first_line head stamp overtime undecided",
    f8_rarely="virtual_time virtual_at",
)
# A stop is at a `place`, and takes a server of `station`. They differ if that is a pool.
STOP = _record(
    i4="station place row whole service patience first_link last_link paired_source gaps stream",
    i1="plain starts_cycle on_loop goes_on detached crowded",
    i8="entered paired_first time_factors count_factors",
    i4_rarely="level wrap_up first_fork last_fork restart variants",
    f8="times",
)
# A job, or one branch of it. `left` and `right` link a line, the free list, or a sharing station's heap.
JOB = _record(
    i4="stop source right left",
    i8="number case",
    f8="born arrived service",
    i4_rarely="stamp parent pending fork repeats outcome phase variant holding waits_at shift",
    i8_rarely="holding_case",
    f8_rarely="began since waited started worked tag",
)
LINE = _record(i4="head tail length")
RUN = _record(
    i8="events hole stale free_job jobs_used live awaited sources gate margin levels cases most_cases logged",
    i8_rarely="first_day room",
    f8="now horizon until within every day",
)


def new_jobs(count: int) -> Any:
    """Records that hold nothing and wait for nothing, as the engine also leaves those that it frees."""
    jobs = np.zeros(count, JOB)
    jobs[["parent", "holding", "waits_at", "outcome"]] = NONE, NONE, NONE, SERVED
    return jobs


class State(NamedTuple):
    """One replication."""

    run: Any
    stations: Any
    lines: Any
    stops: Any
    laws: Any
    values: Any
    targets: Any  # the stops that each one routes to,
    shares: Any  # and the cumulative probabilities of going there
    forks: Any
    free_at: Any  # for each DIRECT station, a heap of the times at which its servers fall free
    jobs: Any
    times: Any  # the event heap,
    items: Any  # with kind, subject and stamp packed into an integer
    random: Any  # a row for each stream
    days: Any  # a standard normal number for each day, if days differ
    tallies: Any
    steps: Any  # no rows if the model has no steps
    timeline: Any  # tallies by interval, or none
    scales: Any  # by row, the inverse of a typical time
    histograms: Any  # count, least and greatest of each bin; two rows for each row of tallies, or none
    log: Any  # case, stop, arrival, start, end; no rows if there is no log
