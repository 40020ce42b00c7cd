"""Read rows that each stand for many samples: a histogram's buckets, or a frequency table's values."""

import re
from collections import defaultdict

import numpy as np

from qnet.common.errors import InputError
from qnet.common.fields import Field, parse_switch
from qnet.fitting.reading.cells.arrow_arrays import text_array
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.columns.conversion import convert, duration_converter
from qnet.fitting.reading.summaries.bucket_labels import bucket_bounds, is_open_ended
from qnet.fitting.reading.summaries.histogram_detection import CUMULATIVE, Tabulation, are_distinct
from qnet.fitting.reading.summaries.sheet import Sheet, plain_name
from qnet.fitting.reading.table import Batch, Column, Table
from qnet.fitting.reading.tools.prometheus import SUM
from qnet.fitting.samples import Buckets, Floats, Samples, TraceOptions

MOST_BUCKETS = 100_000


def read_counted(
    table: Table, options: TraceOptions, columns: Tabulation, by: str | int | None = None
) -> dict[str, Samples]:
    """Read the counts for each value of the column `by`, or else for all rows under the name "".

    Rows that share all their labels are one series, and the series of one group add up.
    """
    sheet = Sheet(table, options)
    total = table.find(SUM) if SUM in table.names else None
    if len(sheet) > MOST_BUCKETS:
        raise InputError(f"{table.place}: there may be {MOST_BUCKETS:,} rows of counts. Keep fewer with `where`.")
    counts = sheet.numbers(columns.counts)
    low, high, unit = _edges(sheet, columns)
    sums = sheet.numbers(total) if total else np.full(len(sheet), np.nan)
    used = sheet.skip(np.isnan(counts + high) & np.isnan(sums), "with a blank") & np.isnan(sums)
    sheet.refuse(used & (counts % 1 > 0), columns.counts, "is not a whole number. Give counts, not shares or rates.")
    own = (columns.counts, columns.times, columns.lower, total)
    others = [(j,) for j in range(len(table.names)) if (j,) not in own]
    labels = [sheet.texts(column) for column in others if total or column in sheet.labels]
    names = [""] * len(sheet) if by is None else sheet.texts(table.find(by))
    if not total and are_distinct(list(zip(names, sheet.texts(columns.times), strict=True))):
        labels = []  # they describe the buckets, and do not tell series apart
    series = defaultdict(list)
    for row in np.flatnonzero(used):
        series[names[row], *(cells[row] for cells in labels)].append(row)
    if columns.are_bounds:
        ordered = [np.array(rows)[np.argsort(high[rows], kind="stable")] for rows in series.values()]
        counts = _by_bucket(sheet, columns, counts, high, ordered, bool(np.isnan(low).all()))
        sheet.refuse(used & (low > high), columns.times, "ends before it begins. Correct the bucket.")
        for rows in ordered:
            low[rows], high[rows] = _adjoining(sheet, columns, low[rows], high[rows], rows)
    found = {}
    groups = np.array(names)
    for name in dict.fromkeys(key[0] for key in series):
        rows = used & (groups == name) & (counts > 0)
        given = sums[(groups == name) & ~np.isnan(sums)]
        is_summed = len(given) == sum(key[0] == name for key in series)
        if rows.any():
            buckets = Buckets(low[rows], high[rows], counts[rows], float(given.sum()) if is_summed else None)
            conditions = [] if by is None else [f"{by}={name}"]
            found[name] = _as_samples(sheet, columns, buckets, unit, *conditions)
    if not found:
        raise InputError(f"{table.place}: every count is zero, so there is nothing to fit. Record for longer.")
    return found


def _adjoining(sheet: Sheet, columns: Tabulation, low: Floats, high: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper edges of one sorted series, with those that are not written filled in."""
    if columns.lower == columns.times:
        widths = np.diff(low)
        sheet.selection.warn(
            "maybe-totals", f"{sheet.table.label(columns.times)} was read as where each bucket begins."
        )
        is_even = (
            len(widths) > 1
            and np.allclose(widths, widths.min() * np.rint(widths / widths.min()))
            and np.isclose(np.median(widths), widths.min())
        )
        return low, low + widths.min() if is_even else np.append(low[1:], np.inf)
    low = np.where(np.isnan(low), np.append(0, high[:-1]), low)
    gaps = low[1:] - high[:-1]
    overlaps = np.isin(np.arange(len(sheet)), rows[1:][gaps < -1e-9 * low[1:]])
    sheet.refuse(overlaps, columns.times, "overlaps another bucket. Give each time one bucket.")
    # In 1-2, 3-4 the times were rounded, so the buckets meet half-way.
    if len(gaps) and np.isclose(gaps, 1).all():
        return np.maximum(low - 0.5, 0), high + 0.5
    return low, high


def _edges(sheet: Sheet, columns: Tabulation) -> tuple[Floats, Floats, str | None]:
    """Return each row's lower and upper edge, and their unit. A lower edge that is not written is nan."""
    cells = sheet.texts(columns.times)
    if not (columns.are_bounds or any(map(is_open_ended, cells))):
        values, unit = sheet.durations(columns.times)
        return values, values, unit
    lower_cells = sheet.texts(columns.lower) if columns.lower else [""] * len(cells)
    lows, highs = zip(*map(bucket_bounds, lower_cells, cells), strict=True)
    is_open = np.array([high is None for high in highs])
    texts = [*lows, *(high or "" for high in highs)]
    both = Batch({columns.times[0]: text_array(texts)}, np.tile(sheet.batch.rows, 2), np.tile(sheet.batch.lines, 2))
    converter = duration_converter(sheet.table, columns.times, sheet.options)
    values, filled = convert(sheet.table, both, columns.times, converter)
    low_edges, high_edges = np.split(np.where(filled, values, np.nan), 2)
    sheet.refuse((low_edges < 0) | (high_edges < 0), columns.times, "is negative. Give times of zero or more.")
    edges = low_edges, np.where(is_open, np.inf, high_edges)
    low, high = edges if columns.are_bounds else _as_rounded(sheet, columns.times, *edges)
    return low, high, converter.unit


def _as_rounded(sheet: Sheet, column: Column, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the edges of the times that round to each row's value, for a table such as 1, 2, 3, 4+."""
    is_open = np.isinf(high)
    values = np.where(is_open, low, high)
    whole = np.unique(high[np.isfinite(high)])
    are_rounded = 1 in np.diff(whole) and not (values % 1 > 0).any() and np.isnan(low[~is_open]).all()
    sheet.refuse(
        is_open & ~(are_rounded & (low > whole.max(initial=0))),
        column,
        "is open-ended, but does not follow a run of whole numbers. If the rows are upper bounds, name their column "
        "as `buckets`. Otherwise write each as a range, such as 5-10.",
    )
    sheet.selection.warn("maybe-totals", f"the times in {sheet.table.label(column)} were taken as rounded.")
    return np.maximum(values - 0.5, 0), high + 0.5


def _by_bucket(
    sheet: Sheet, columns: Tabulation, counts: Floats, high: Floats, series: list[Floats], may_add_up: bool
) -> Floats:
    """Return each bucket's own count, taking differences if the counts are cumulative.

    Unless the user says, they are cumulative if their name says so, or if they never fall and `may_add_up`.
    """
    steps = counts.copy()
    repeats = np.zeros(len(counts), bool)
    for rows in series:
        steps[rows] = np.diff(counts[rows], prepend=0)
        repeats[rows[1:]] = high[rows[1:]] == high[rows[:-1]]
    sheet.refuse(
        repeats, columns.times, "repeats a bucket. Give one snapshot of each series, or choose one with `where`."
    )
    name = " ".join(words(sheet.table.name(columns.counts)))
    if sheet.options.cumulative is not None:
        cumulative = Field(sheet.options.cumulative, "`cumulative`").read(parse_switch)
    elif re.search(rf"\b{CUMULATIVE}", name):
        cumulative = True
    else:
        cumulative = may_add_up and all(_looks_cumulative(counts[rows]) for rows in series)
        if cumulative and not plain_name(sheet.table.name(columns.times)).startswith("le"):
            message = (
                "the counts never fall, so each was taken to include those before it. If not, give `cumulative='no'`."
            )
            sheet.selection.warn("maybe-totals", message)
    if cumulative:
        otherwise = "" if sheet.table.tool else ", or give `cumulative='no'`"
        complaint = f"is below the count before it, which it should include. Correct it{otherwise}."
        sheet.refuse(steps < 0, columns.counts, complaint)
    return steps if cumulative else counts


def _looks_cumulative(counts: Floats) -> bool:
    """Return whether the counts end at their highest and do not fall.

    One fall among five or more such counts is a fault in a running total, and not a histogram's tail.
    """
    falls = (np.diff(counts, prepend=0) < 0).sum()
    allowed = 1 if len(counts) > 4 else 0
    return counts[-1] == counts.max() and falls <= allowed


def _as_samples(sheet: Sheet, columns: Tabulation, buckets: Buckets, unit: str | None, *conditions: str) -> Samples:
    """Return the buckets as samples. These have only one value for each bucket, until a fit fills them in."""
    table = sheet.table
    if np.isinf(buckets.high).all():
        raise InputError(f"{table.place}: every count is in the open last bucket, so no time is known. Add buckets.")
    what = f"{'the buckets' if columns.are_bounds else 'the counts'} in {table.label(columns.times)}"
    samples = Samples(
        np.where(np.isinf(buckets.high), buckets.low, buckets.high),
        unit,
        description=what,
        skipped=sheet.skipped,
        warnings=sheet.warnings,
        rows=np.arange(len(buckets.counts)),
        buckets=buckets,
    )
    return sheet.selection.described(samples, *conditions)
