"""Reading files of counters, each by the reader for its format, into the mean of each counter during a log."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.discovery.processors.names import Names, host_key
from qnet.discovery.processors.periods import Mean, Period, means_during
from qnet.discovery.processors.prometheus import is_api_answer, is_exposition, read_api_answer, read_exposition
from qnet.discovery.processors.series import Series, merged
from qnet.discovery.processors.subjects import subjects_of
from qnet.discovery.processors.sysstat import is_sysstat, read_sysstat
from qnet.discovery.processors.tables import read_table
from qnet.discovery.processors.units import counters_of
from qnet.fitting.reading.files.source import Source

_BINARY_TABLES = (b"PK\x03\x04", b"PAR1")  # a workbook, and Parquet


def read_means(paths: list[Path], names: Names, log: Period) -> tuple[list[Mean], list[Notice]]:
    """Return the mean during the log of each counter of processor time in these files, and the warnings."""
    found, notices = [], []
    for path in paths:
        own, warnings = _read_series(path, log)
        own = [series._replace(values=np.where(np.isinf(series.values), np.nan, series.values)) for series in own]
        own = [series for series in own if not np.isnan(series.values).all()]
        if not own:
            raise _nothing_found(str(path), [])
        found += [_named_for_file(series, path, names) for series in own]
        notices += warnings
    by_file = defaultdict(list)
    for series in merged(found):
        by_file[series.place].append(series)
    # The hosts that have totals are known to be hosts, wherever else their names appear.
    for own in by_file.values():
        names.hosts |= {subject.host for subject in subjects_of(own, names)[0] if subject.host and not subject.name}
    means = []
    for place, own in by_file.items():
        subjects, others = subjects_of(own, names)
        counters, unlike, warnings = counters_of(subjects)
        if len(unlike) == len(subjects):
            raise _nothing_found(place, own)
        if not counters:
            raise InputError(
                f"{place}: the counters have only one sample each. Record from the log's start to its end."
            )
        if left_out := dict.fromkeys(
            series.name if series.name != "value" else series.title for series in others + unlike
        ):
            message = (
                f"{place}: left out {listing(left_out, 5)}, as not processor time. If one is, put cpu in its name."
            )
            notices.append(Notice("cpu-left-out", message))
        own_means, of_times = means_during(log, counters)
        means += own_means
        notices += warnings + of_times
    return means, notices


def _read_series(path: Path, log: Period) -> tuple[list[Series], list[Notice]]:
    """Return the series in one file, whose format is told from its content, and the warnings from reading it."""
    source = Source(path, None)
    if source.signature() in _BINARY_TABLES:
        return read_table(path)
    head = source.head()
    if not head.strip():
        raise InputError(f"{source.place}: the file is empty. Give a file of counters, or one utilisation.")
    if not (is_api_answer(head) or is_sysstat(head) or is_exposition(head)):
        return read_table(path)
    text = b"".join(source.utf8_blocks()).decode()
    if is_api_answer(head):
        return read_api_answer(source.place, text), []
    if is_sysstat(head):
        return read_sysstat(source.place, text.splitlines(), log.start), []
    return read_exposition(source.place, text.splitlines()), []


def _named_for_file(series: Series, path: Path, names: Names) -> Series:
    """Return a series with the host or station that its file is named for, as a scrape of one target names neither."""
    stem = path.name.partition(".")[0]
    if host_key(stem) in names.hosts:
        return series._replace(labels={"host": stem} | series.labels)
    if series.name.startswith("process_") and not series.labels:
        return series._replace(labels={"service": stem} if names.station(stem) else {})
    return series


def _nothing_found(place: str, found: list[Series]) -> InputError:
    """Return the error for a file with no processor time."""
    holds = f" It has {listing(dict.fromkeys(series.name for series in found), 8)}." if found else ""
    return InputError(
        f"{place}: nothing here looks like processor time.{holds} Name each column with cpu and its unit, as in "
        "web_cpu_seconds or 'cpu %', or give the output of 'sar -u', 'pidstat -u' or a Prometheus query."
    )
