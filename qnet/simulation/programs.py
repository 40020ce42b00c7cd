"""The short program that a job runs at each stop.

A program is a list of operations, each of which acts on the job's present stop. Some can *jump* to a label.

    BEGIN_CYCLE     count a closed job's last cycle and begin the next; jump if the run wants no more
    PICK_VARIANT    choose the recorded job whose times this one follows
    COUNT_REPEATS   draw how often to make the stop; jump if that is never
    RELEASE         give back the server and the place of the last visit
    ENTER           take a place at the station, or wait for one; jump if the job is lost
    SET_DEADLINE    from now on, cancel whatever the job waits for once its patience runs out, and jump
    SEIZE           take a server, or wait for one; jump if the queue is cut short
    CLEAR_DEADLINE  withdraw that deadline
    SHARE           be served at the speed that the stop's pacer sets, for the part of the service that it paces
    WORK            be served at full speed, for the rest
    FORK            start the stop's branches, and wait for them unless they are detached
    BEGIN_STEP, END_STEP    time the stop, for the waterfall
    REPEAT          jump back if the stop is to be made again
    SELECT          go to the next stop, if there is one
    JOIN            end a branch, and wake the job that waits for it if it was the last
    LEAVE           end a job

Two optimisations are derived from these programs, and change no result. Where every visit to a first-come station is
just ENTER, SEIZE and WORK, the single operation BOOK replaces the three. A stop that does no more than BOOK and SELECT
is *quick*: the engine handles it in one event, without reading its program.
"""

from typing import NamedTuple

import numpy as np

from qnet.simulation import layout

_AGAIN, _VISITED, _ONWARD, _END = "again", "visited", "onward", "end"


class Operation(NamedTuple):
    """An operation's code, and the label to which it may jump."""

    code: int
    jump: str | None = None


Program = tuple[Operation | str, ...]  # a string is the label of the operation after it

_ENTER, _SEIZE, _WORK = Operation(layout.ENTER, _VISITED), Operation(layout.SEIZE, _VISITED), Operation(layout.WORK)
_SET_DEADLINE, _CLEAR_DEADLINE = Operation(layout.SET_DEADLINE, _VISITED), Operation(layout.CLEAR_DEADLINE)
_SHARE = Operation(layout.SHARE)
_RELEASE, _FORK, _BOOK = Operation(layout.RELEASE), Operation(layout.FORK), Operation(layout.BOOK)
# The visits that can be settled on arrival. A deadline on the wait alone can be, since the wait is then known.
_BOOKABLE = [[_RELEASE, _ENTER, _SEIZE, _WORK], [_RELEASE, _ENTER, _SET_DEADLINE, _SEIZE, _CLEAR_DEADLINE, _WORK]]
_QUICK = {layout.BEGIN_CYCLE, layout.BEGIN_STEP, layout.RELEASE, layout.BOOK, layout.END_STEP}
_QUICK |= {layout.SELECT, layout.LEAVE}


class Traits(NamedTuple):
    """All that decides a stop's program. Many stops have the same."""

    starts_cycle: bool
    picks_variant: bool
    repeats: bool  # whether it is not always made exactly once
    is_step: bool
    has_service: bool
    is_paced: bool  # whether some of its service runs at a speed that depends on other jobs
    is_wholly_paced: bool
    blocks: bool
    impatient: bool
    has_forks: bool
    in_branch: bool


def visit_of(traits: Traits) -> list[Operation]:
    """Return the operations of one visit to a stop, from the job's last server to the return of its last call."""
    visit = []
    if traits.has_service:
        # A job keeps its last server until it has a place at a station that blocks.
        visit += [_ENTER, _RELEASE] if traits.blocks else [_RELEASE, _ENTER]
        visit += [_SET_DEADLINE, _SEIZE, _CLEAR_DEADLINE] if traits.impatient else [_SEIZE]
        if traits.is_paced:
            visit.append(_SHARE)
        if not traits.is_wholly_paced:
            visit.append(_WORK)
    elif traits.has_forks:
        visit.append(_RELEASE)
    if traits.has_forks:
        visit.append(_FORK)
    return visit


def is_bookable(traits: Traits) -> bool:
    """Return whether a stop's visits can be settled on arrival, if its station serves in order of arrival."""
    return visit_of(traits) in _BOOKABLE


def program_of(traits: Traits, is_booked: bool) -> Program:
    """Return all that a job does at a stop."""
    program: list[Operation | str] = []
    if traits.starts_cycle:
        program.append(Operation(layout.BEGIN_CYCLE, _END))
    if traits.picks_variant:
        program.append(Operation(layout.PICK_VARIANT))
    if traits.repeats:
        program.append(Operation(layout.COUNT_REPEATS, _ONWARD))
    program.append(_AGAIN)
    if traits.is_step:
        program.append(Operation(layout.BEGIN_STEP))
    program += [_RELEASE, _BOOK] if is_booked else visit_of(traits)
    program.append(_VISITED)
    if traits.is_step:
        program.append(Operation(layout.END_STEP))
    if traits.repeats:
        program.append(Operation(layout.REPEAT, _AGAIN))
    program += [_ONWARD, Operation(layout.SELECT), _END, Operation(layout.JOIN if traits.in_branch else layout.LEAVE)]
    return tuple(program)


def is_quick(program: Program) -> bool:
    """Return whether a program does no more than book one visit and go on."""
    codes = {entry.code for entry in program if isinstance(entry, Operation)}
    return layout.BOOK in codes and codes <= _QUICK


def assemble(programs: list[Program]) -> tuple[np.ndarray, list[int]]:
    """Return the programs as one array for the engine, with positions for labels, and where each program begins."""
    rows: list[tuple[int, int]] = []
    beginnings = []
    for program in programs:
        beginnings.append(len(rows))
        operations: list[Operation] = []
        labels: dict[str | None, int] = {None: layout.NONE}
        for entry in program:
            if isinstance(entry, Operation):
                operations.append(entry)
            else:
                labels[entry] = len(rows) + len(operations)
        rows += [(operation.code, labels[operation.jump]) for operation in operations]
    return np.array(rows, layout.OPERATION), beginnings
