"""The arrays that the compiled engine works on, and the numbers that stand for kinds of things in them."""

from typing import Any, NamedTuple

import numpy as np

NONE = -1
DETACHED = -2  # the parent of a branch that nobody waits for
UNLIMITED = 2**62

# Kinds of distribution. SEQUENCE is a trace in recorded order, and RESAMPLED is one drawn from at random.
EXPONENTIAL, CONSTANT, MIXTURE, LOGNORMAL, WEIBULL, UNIFORM, DISCRETE, RESAMPLED, SEQUENCE, PROFILE = range(10)
SLOWDOWN = 10  # not a distribution, but kept among them

# Kinds of station. At the first two nothing can overtake or hold up a job, so its visit is *booked* when it arrives.
DELAY, BOOKED, FIRST_COME, LAST_COME, SHARING = range(5)

# Kinds of event. Events at the same instant happen in this order, and those of one kind in the order in which they were
# scheduled. Only after all of them does a free server choose its next job.
(
    SHIFT_CHANGES,
    WORK_ENDS,
    SHARE_ENDS,
    WRAP_UP_ENDS,
    VACATION_ENDS,
    DEADLINE_PASSES,
    JOB_MOVES,
    JOB_ARRIVES,  # from outside
    SOURCE_OPENS,  # a Poisson source draws its first arrival
) = range(9)
# An event is one integer: its kind (there is room for 32), its number in the run, and its job, stop or station.
KIND_SHIFT, NUMBER_SHIFT = 58, 23
SUBJECT_MASK, NUMBER_MASK = 2**NUMBER_SHIFT - 1, 2 ** (KIND_SHIFT - NUMBER_SHIFT) - 1
NO_EVENT = -1
# Two times that differ by less than this share are the same instant. Ten steps of 0.1 then end exactly at 1.
SAME_INSTANT = 1e-12

# The operations of which a job's path is made. programs.py says what each does.
(
    BEGIN_CYCLE,
    PICK_VARIANT,
    COUNT_REPEATS,
    BEGIN_STEP,
    RELEASE,
    ENTER,
    SET_DEADLINE,
    SEIZE,
    CLEAR_DEADLINE,
    SHARE,
    WORK,
    BOOK,
    FORK,
    END_STEP,
    REPEAT,
    SELECT,
    JOIN,
    LEAVE,
) = range(18)
ARRIVING = -1  # in place of a job's next operation: it has yet to begin its stop's program, which may be quick

# What a job that is not running waits for.
TURN, PLACE, SERVER, SERVICE_END, SHARE_END, BRANCHES = range(6)
# A job's `shift` is this once its server is known to go home after it.
LEAVING = -1
# A station has a line for each priority in each of these banks.
WAITING, SERVING, BLOCKED = range(3)
BANKS = 3
# Why the engine stopped.
PAUSED, DRAINED, FULL, ON_TIME = range(4)

# Columns of the tallies. HELD is time on a server beyond the job's own service, and SLOWED is the part of that which
# was lost to a processor or a slowdown. WRAP_UP is time on a server after the job has left.
OFFERED, LOST, ABANDONED, SERVED, WAITED, WAIT, SERVICE, SERVICE_SQUARED, GAP_SQUARED = range(9)
STARTED_IN_TIME, DONE_IN_TIME, HELD, WRAP_UP, SLOWED = range(9, 14)
COLUMNS = 14
# A timeline has these as well: the time within each interval that jobs spent waiting, and on servers.
QUEUE_TIME, SERVER_TIME = range(14, 16)
TIMELINE_COLUMNS = 16
# Columns of the tallies by step. The last two are of the branch that begins there: its time, and that when it was last.
MADE, OWN_TIME, DURATION, SHARING_TIME, BRANCH, CRITICAL = range(6)
STEP_COLUMNS = 6
# A row's two histograms, in the order of its two tallies in time. A whole stay has no wait.
WAITS, RESPONSES = range(2)
# Histogram bins are equal in a float's leading bits: 32 to each doubling, from 2^-20 to 2^28 mean services.
BIN_SHIFT, FIRST_BIN, BINS = 47, (1023 - 20) * 32, 48 * 32


def _record(*fields: tuple[str, str]) -> np.dtype:
    """Return a record type, from pairs of a numpy type and the names of the fields that have it."""
    return np.dtype([(name, kind) for kind, names in fields for name in names.split()], align=True)


# In each record, what every visit reads comes first, so that it shares a cache line.
LAW = _record(
    ("i4", "kind count"),
    ("f8", "scale shape"),
    ("i8", "first cursor"),  # where its table begins in `values`, and how far a sequence or profile has got
)
STATION = _record(
    ("i4", "kind first_server servers_used"),  # the last two locate a booked station's heap in `free_at`
    ("i1", "preemptive blocks is_choosing"),
    ("f8", "last_arrival"),
    ("i8", "servers capacity present waiting"),
    ("i8", "busy"),  # servers that are not free
    ("i4", "vacation roster first_line next_choosing"),
    ("i4", "shift leavers undecided"),  # see rosters.py
    ("i4", "slowdown sharers first_sharer"),  # see sharing.py
    ("i8", "usual_sharers"),  # any more count as its queue
    ("i8", "event"),  # the end of that job's share
    ("f8", "virtual_time virtual_at stretch"),
)
STOP = _record(
    ("i4", "station place"),  # whose servers it uses and whose places; they differ if the first is a pool
    ("i4", "row whole"),  # where its visits and its class's stays are tallied
    ("i4", "service patience gaps first_link last_link stream"),
    ("i4", "paired_source"),  # in a replay, the stop whose recorded arrivals bring their own service times here
    ("i4", "program"),  # its first operation
    ("i1", "is_quick starts_cycle is_step is_revisited skippable detached crowded"),
    ("i4", "restart"),  # where a closed job that fails here begins again
    ("i8", "entered paired_first time_factors count_factors"),
    ("i4", "level wrap_up first_fork last_fork variants"),
    ("i4", "pacer use_row"),  # the station that sets its speed, and where its use of a processor is tallied
    ("f8", "times paced_share"),  # the second is the share of its service that runs at that speed
)
OPERATION = _record(("i4", "code jump"))
# A job, or one branch of it.
JOB = _record(
    ("i4", "stop operation source missed"),
    ("i8", "event"),  # the one that will wake it
    ("i8", "number case"),  # its place among its source's arrivals, and among all jobs
    ("f8", "born arrived service"),
    ("i4", "right left"),  # its neighbours in a line, the free list or a sharing station's heap
    ("i4", "awaits outcome repeats variant"),
    ("i4", "entered holding"),  # the stop at which it has a place but no server, and the one at which it has both
    ("i4", "stuck_at"),  # the station at which it waits with no deadline
    ("i4", "shift on_deadline"),
    ("i4", "parent pending fork"),  # the job that waits for it; how many branches it waits for; the next to start
    ("i4", "child older younger"),  # its latest branch, and its neighbours among its parent's
    ("i8", "holding_case timer"),
    ("f8", "deadline began since waited started worked remaining slowed"),
)
LINE = _record(("i4", "head tail length"))
RUN = _record(
    ("i8", "events scheduled void_events"),  # in the heap; ever; and in the heap but cancelled
    ("i8", "hole"),  # whether the top of the heap is the event in hand, whose place a new one can take
    ("i8", "first_choosing free_job jobs_used"),
    ("i8", "live awaited"),  # job records in use, and how many of those are only a part of some other job
    ("i8", "sources gate margin levels cases most_cases logged"),
    ("i8", "first_day room"),
    ("f8", "now last_departure horizon until within every day"),
)


def new_jobs(count: int) -> Any:
    """Return records that hold nothing and wait for nothing, as the engine also leaves those that it frees."""
    jobs = np.zeros(count, JOB)
    for name in ("parent", "child", "fork", "entered", "holding", "stuck_at"):
        jobs[name] = NONE
    jobs["event"] = jobs["timer"] = NO_EVENT
    jobs["outcome"], jobs["deadline"] = SERVED, np.inf
    return jobs


class State(NamedTuple):
    """The whole state of one replication."""

    run: Any
    stations: Any
    lines: Any
    stops: Any
    program: Any  # the operations of all stops
    laws: Any
    values: Any
    targets: Any  # the stops that each one routes to,
    shares: Any  # and the cumulative probabilities of going there
    forks: Any
    free_at: Any  # for each booked station, a heap of the times at which its servers fall free
    jobs: Any
    times: Any  # the heap of future events,
    items: Any  # and those events
    random: Any  # a generator for each law, and then for each stop
    days: Any  # a standard normal number for each day, if days differ
    tallies: Any
    steps: Any  # no rows if the model has no steps
    timeline: Any  # tallies by interval, or none
    scales: Any  # by row, the inverse of a typical time
    histograms: Any  # count, least and greatest of each bin; two rows for each row of tallies, or none
    log: Any  # case, stop, arrival, start, end; no rows if there is no log
