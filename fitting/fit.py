"""Define `fit`, which gives the moments of a trace and a distribution for it."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, fields, replace
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from qnet.common.errors import InputError, listing
from qnet.common.files import FilePath
from qnet.fitting.estimation import Request, checked_request, rank
from qnet.fitting.in_memory import samples_from_array
from qnet.fitting.laws import Law
from qnet.fitting.moments import Spread
from qnet.fitting.partly_known import fitted_to_buckets, fitted_to_counts, fitted_with_open
from qnet.fitting.result import Fit, fitted
from qnet.fitting.samples import Floats, Samples, TraceOptions, trace_options
from qnet.fitting.summary import summarize

__all__ = ["Fit", "default_law", "fit", "fit_samples"]

_ENOUGH_FOR_SHAPE = 50_000  # the most samples from which `default_law` takes a shape


def fit(
    source: FilePath | Sequence[FilePath] | ArrayLike | Samples,
    *,
    family: str | None = None,
    order: int | None = None,
    estimator: str = "moments",
    column: str | int | None = None,
    timestamps: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    unit: str | None = None,
    where: str | Sequence[str] = (),
    header: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    pattern: str | None = None,
    sheet: str | int | None = None,
    from_time: str | None = None,
    to_time: str | None = None,
    hours: str | None = None,
    clock: str | int | None = None,
    open_until: str | None = None,
    counts: str | int | None = None,
    buckets: str | int | None = None,
    cumulative: bool | None = None,
    progress: Callable[[float, str], None] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Describe a trace of times, and fit a distribution to them.

    A column is given by its name, or by its number counted from 1. Of the keywords that pick samples, only `unit`
    applies to data in memory.

    Parameters
    ----------
    source
        A file, a glob or several files; or a list, array or Series of times.
    family
        The family to fit, such as "erlang" or "lognormal". By default, the best by BIC of those that keep m2.
    order
        The number of phases in all, for a family that has phases. By default, chosen by BIC.
    estimator
        "moments" keeps the samples' mean and m2, on which waits depend. "likelihood" is free of them.
    column
        The column of durations.
    timestamps
        A column of points in time, whose gaps are the samples. "date+time" joins two columns.
    start
        With `end`, the samples are the times from this column to that one.
    end
        See `start`.
    unit
        What bare numbers mean: ns, us, ms, s, min, h, d or w.
    where
        Keep only the rows that match, such as "status=200", or all of several such conditions.
    header
        Whether the first row holds names. Detected if None.
    separator
        What divides the columns. Detected if None.
    decimal
        The decimal mark, a point or a comma. Detected if None.
    encoding
        Such as "utf-8" or "cp1252". Detected if None.
    time_format
        A pattern such as "%d/%m/%Y %H:%M", or "dmy", "mdy" or "number". Detected if None.
    pattern
        A regular expression for a text log. Each named group is a column.
    sheet
        The sheet of a workbook: a name, or a number counted from 1.
    from_time
        Keep the rows at or after this time.
    to_time
        Keep the rows before this time.
    hours
        Opening hours, such as "Mon-Fri 8-18". Closed time does not count.
    clock
        The column of times that `from_time`, `to_time` and `hours` look at.
    open_until
        With `start` and `end`: the time at which the rows with no end were still open, or "last" for the last time in
        the file. The law is then fitted by likelihood.
    counts
        The column of how many samples each row stands for, or "none" if each row is one sample.
    buckets
        The column of a histogram's upper bounds or ranges. The law is then fitted by likelihood.
    cumulative
        Whether each bucket's count includes those before it. Detected if None.
    progress
        Called as `progress(share, note)` while long work goes on.
    executor
        Where files are read. Its workers must see them at the same paths.

    Returns
    -------
    Fit
        The samples' moments with their intervals, the chosen `law`, and the `candidates` that it beat.

    Examples
    --------
    >>> import qnet
    >>> result = qnet.fit([1, 2, 3, 6], unit="ms")
    >>> result.mean, round(result.m2, 6), round(result.law.moment(2), 6)
    (3.0, 12.5, 12.5)

    References
    ----------
    Thümmler, Buchholz and Telek, "A novel approach for phase-type fitting with the EM algorithm", IEEE Transactions
        on Dependable and Secure Computing 3 (2006).
    Schwarz, "Estimating the dimension of a model", Annals of Statistics 6 (1978).
    """
    given = locals()
    request = checked_request(family, order, estimator)
    options = trace_options(**{item.name: given[item.name] for item in fields(TraceOptions)})
    if not _names_files(source):
        return fit_samples(_in_memory(source, options), request)
    from qnet.fitting.parts import gather_files
    from qnet.fitting.reading.samples.from_files import read_samples

    if open_until is not None:
        return fit_samples(read_samples(source, options, progress), request)
    samples, summary = gather_files(source, options, progress, executor)
    return fit_samples(samples, request) if samples.buckets else fitted(samples, summary, request)


def fit_samples(samples: Samples, request: Request) -> Fit:
    """Fit samples that are all in memory."""
    if samples.buckets and samples.buckets.are_exact:
        return fitted_to_counts(samples, samples.buckets, request)
    if samples.buckets:
        return fitted_to_buckets(samples, samples.buckets, request)
    if samples.still_open is not None and samples.still_open.any():
        return fitted_with_open(samples, samples.still_open, request)
    return fitted(samples, summarize(samples.values, samples.description), request)


def default_law(values: Floats) -> Law:
    """Return only the distribution that `fit` chooses by default, quickly.

    It keeps the mean and m2 of all the values, and takes its shape from some.
    """
    some = values[:: 1 + len(values) // _ENOUGH_FOR_SHAPE]
    if len(some) == len(values) or np.ptp(some) == 0:
        summary = summarize(values, "the times")
    else:
        summary = summarize(some * (values.mean() / some.mean()), "the times")
        summary = replace(summary, moments=Spread(values).moments._replace(n=len(some)))
    return rank(summary, checked_request(None, None, "moments"))[0].law


def _names_files(source: object) -> TypeGuard[FilePath | Sequence[FilePath]]:
    """Return whether the source is a path, or a list of paths, and not data."""
    parts = source if isinstance(source, list | tuple) and source else [source]
    return all(isinstance(part, str | os.PathLike) for part in parts)


def _in_memory(source: object, options: TraceOptions) -> Samples:
    """Return data in memory as samples. Raises InputError for an option that applies only to files."""
    unused = options if isinstance(source, Samples) else replace(options, unit=None)
    if given := [name for name, value in asdict(unused).items() if value not in (None, ())]:
        raise InputError(f"{listing(given)}: only for reading a file, but the samples are in memory. Leave it out.")
    return source if isinstance(source, Samples) else samples_from_array(source, options.unit)
