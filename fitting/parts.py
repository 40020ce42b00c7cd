"""Read many files as one trace, from a mergeable summary of each that is made here or on an executor.

The steps are the same with an executor and without, so the result is too. Files that cannot be understood apart are
read in turn by one task.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.common.files import FilePath
from qnet.fitting.reading.files.source import STANDARD_INPUT
from qnet.fitting.reading.open_table import expanded, open_table
from qnet.fitting.reading.rows.selection import Progress
from qnet.fitting.reading.samples.from_files import stream_samples
from qnet.fitting.samples import FileAccount, Samples, TraceOptions
from qnet.fitting.streaming import MOST_HELD, SampleTally, binned, collected, gather
from qnet.fitting.summary import Summary, summarize

_MOST_PENDING = 256  # tasks submitted and not yet collected, which bounds the memory of their results


class _InseparableError(Exception):
    """A file alone might not read as it does among the others."""


@dataclass(frozen=True)
class _File:
    """One file of a trace. `name` is as the user wrote it, and `path` holds in any working folder."""

    name: str
    path: Path
    size: int

    def seen(self) -> Path:
        """Return the path, or raise InputError if this process sees no such file there.

        A log may have grown since it was measured, but one that is shorter is another file.
        """
        if not self.path.is_file() or self.path.stat().st_size < self.size:
            raise InputError(
                f"{self.name}: a worker cannot see this file, or sees another by its name. Workers read files "
                "themselves: put it on storage that all of them mount at the same path, or fit it without a cluster."
            )
        return self.path

    def renamed(self, message: str) -> str:
        """Return the message with the file's path replaced by the user's name for it."""
        return message.replace(str(self.path), self.name)


class _Part(NamedTuple):
    """What was read from one file."""

    samples: Samples  # with no values if there is a tally
    tally: SampleTally | None
    account: FileAccount
    form: tuple  # what must be alike in all files


def gather_files(
    source: FilePath | Sequence[FilePath],
    options: TraceOptions,
    progress: Progress | None = None,
    executor: Executor | None = None,
    most_held: int = MOST_HELD,
) -> tuple[Samples, Summary]:
    """Return the samples of the files and their summary, as `gather` does.

    Standard input and pipes are always read in this process.
    """
    names = expanded(source)
    if not all(name != STANDARD_INPUT and os.path.isfile(name) for name in names):  # noqa: PTH113
        return gather(stream_samples(names, options, progress), most_held)
    files = [_File(str(name), Path(name).absolute(), os.stat(name).st_size) for name in names]  # noqa: PTH116
    by_clock = (options.timestamps, options.from_time, options.to_time, options.hours)
    if len(files) > 1 and all(option is None for option in by_clock):
        # Reading in turn raises again any error that holds for the whole.
        with suppress(_InseparableError, InputError):
            return _gather_apart(files, options, progress, executor, most_held)
    if executor is None:
        return gather(stream_samples(names, options, progress), most_held)
    return executor.submit(partial(_gather_in_turn, files, options, most_held)).result()


def _gather_in_turn(files: list[_File], options: TraceOptions, most_held: int) -> tuple[Samples, Summary]:
    """Read all the files as one table, in a task that may run in another working folder."""

    def renamed(message: str) -> str:
        for file in files:
            message = file.renamed(message)
        return message.replace(listing(paths, 2), listing((file.name for file in files), 2))

    paths = [file.seen() for file in files]
    try:
        samples, summary = gather(stream_samples(paths, options), most_held)
    except InputError as error:
        raise InputError(renamed(str(error))) from None
    warnings = tuple(Notice(notice.code, renamed(notice.message)) for notice in samples.warnings)
    return replace(samples, warnings=warnings, files=tuple(Path(file.name) for file in files)), summary


def _gather_apart(
    files: list[_File], options: TraceOptions, progress: Progress | None, executor: Executor | None, most_held: int
) -> tuple[Samples, Summary]:
    """Read each file in a task of its own, and merge the results. Raises `_InseparableError` if they differ in form."""
    (centre,) = _results([partial(_early_mean, files[0], options)], executor)
    seen: list[_Part] = []

    def read(file: _File, number: int, most: int) -> Callable[[], _Part]:
        def report(share: float, note: str) -> None:
            if progress:
                progress((number + share) / len(files), f"{note} of file {number + 1:,}")

        return partial(_read_part, file, options, centre, number, most, None if executor else report)

    def tallies(parts: Iterable[_Part]) -> Iterator[SampleTally]:
        for part in parts:
            if seen and part.form != seen[0].form:
                raise _InseparableError
            seen.append(part._replace(tally=None))
            if progress:
                progress(len(seen) / len(files), f"{len(seen):,} of {len(files):,} files")
            yield part.tally or _tallied(part.samples, centre, len(seen) - 1)

    tasks = (read(file, number, 2 * most_held // len(files)) for number, file in enumerate(files))
    with closing(_results(tasks, executor)) as parts:
        whole = SampleTally.merged(tallies(parts))
    samples = _described(seen, files)
    if whole.n > most_held:
        return binned(samples, whole)
    # The whole can be held after all, so the few files that were too long to send are read again.
    long = [number for number, part in enumerate(seen) if not len(part.samples.values)]
    for number, part in zip(long, _results((read(files[n], n, 2**62) for n in long), executor), strict=True):
        seen[number] = part
    values = np.concatenate([part.samples.values for part in seen])
    return replace(samples, values=values), summarize(values, samples.description)


def _results(tasks: Iterable[Callable[[], Any]], executor: Executor | None) -> Generator[Any, None, None]:
    """Run the tasks and yield their results in order, with a bounded number waiting."""
    if executor is None:
        yield from (task() for task in tasks)
        return
    pending: deque[Future] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(task))
            if len(pending) >= _MOST_PENDING:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _early_mean(file: _File, options: TraceOptions) -> float:
    """Return the mean of a file's first chunk. It is the centre that all tallies must share in order to merge."""
    first = next(stream_samples(file.seen(), options))
    if first.kind != "durations" or first.buckets or not 1e-100 < first.values.max(initial=0) < 1e100:
        raise _InseparableError
    return float(first.values.mean())


def _read_part(
    file: _File, options: TraceOptions, centre: float, number: int, most_held: int, progress: Progress | None
) -> _Part:
    """Read one file, into a tally if it has more than `most_held` samples.

    Raises `_InseparableError` unless it holds plain durations that would read the same among other files.
    """
    tally = SampleTally(centre, number)
    last = collected(stream_samples(file.seen(), options, progress), tally, most_held)
    if last.account is None or last.kind != "durations" or last.buckets:
        raise _InseparableError

    def renamed(notices: tuple[Notice, ...]) -> tuple[Notice, ...]:
        return tuple(Notice(notice.code, file.renamed(notice.message)) for notice in notices)

    account = FileAccount(renamed(last.account.odd_rows), renamed(last.account.blanks), last.account.column)
    table = open_table(file.path, options, (options.column, options.start, options.end))
    form = (_around_name(last.description, file), last.unit, account.column, table.names, table.decimal or ".")
    return _Part(replace(last, rows=None), tally if tally.n else None, account, form)


def _around_name(description: str, file: _File) -> tuple[str, str]:
    """Return the parts of a description before and after the file's name: the column, and the conditions."""
    column, _, conditions = description.rpartition(f" of {listing([file.path.name])}")
    return column, conditions


def _tallied(samples: Samples, centre: float, number: int) -> SampleTally:
    tally = SampleTally(centre, number)
    tally.add(samples.values, samples.description)
    return tally


def _described(parts: list[_Part], files: list[_File]) -> Samples:
    """Return the first part's samples with the description and warnings of the whole, as if it was read in turn."""
    first = parts[0]
    place = listing((file.name for file in files), 2)
    column, conditions = _around_name(first.samples.description, files[0])
    odd_rows = [notice for part in parts for notice in part.account.odd_rows]
    blanks = [notice for part in parts for notice in part.account.blanks]
    of_column = [Notice(notice.code, f"{place}: {notice.message}") for notice in first.account.column]
    return replace(
        first.samples,
        description=f"{column} of {listing((file.path.name for file in files), 3)}{conditions}",
        skipped=sum(part.samples.skipped for part in parts),
        warnings=(*odd_rows, *blanks, *of_column),
        account=None,
        files=tuple(Path(file.name) for file in files),
    )
