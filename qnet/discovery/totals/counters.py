"""Building a model with classes from rows of request rates by kind, beside utilisations."""

from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.common.units import SECONDS
from qnet.common.wording import duration, percent
from qnet.discovery.building.given_servers import given_servers
from qnet.discovery.measuring.distributions import rounded
from qnet.discovery.totals.columns import (
    BUSY,
    FULL,
    Given,
    busy_shares,
    named_columns,
    per,
    refuse_others,
    seconds,
    time_column,
)
from qnet.discovery.totals.demands import BLOCKS, find_demands
from qnet.discovery.totals.summed_network import SummedNetwork, Totals
from qnet.fitting import laws
from qnet.fitting.moments import Evidence
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.summaries.sheet import Sheet, columns_named
from qnet.fitting.reading.table import Column, Table, Tally
from qnet.fitting.samples import Floats, TraceOptions
from qnet.model.provenance import Caution

_RATE = r".*\b(?:rate|rps|qps|tps|rpm|per s|per sec|per second)\b.*"
_SATURATED = 0.99  # a resource this busy cannot show more work
_NOTABLE_BACKGROUND = 0.005  # the share of a resource that is worth a mention
_WIDEST_DOUBT = 10  # the most by which a demand's interval is taken to reach above or below it, as a factor
_MOST_KINDS = 100


def counter_columns(table: Table) -> str | None:
    """Return the keywords that would read this table as counters, or None if it does not look like them.

    Counters are never read unasked, so this is only for a message.
    """
    rates = ",".join(map(table.name, columns_named(table, f"{_RATE}|.*requests total")))
    busy = ",".join(map(table.name, columns_named(table, BUSY)))
    if not (rates and busy) or columns_named(table, r".*\b(?:start|end|duration)\b.*"):
        return None
    return f"`rates='{rates}'` and `busy='{busy}'`"


def read_counters(table: Table, options: TraceOptions, given: Given) -> SummedNetwork:
    """Return the model of a table of counters.

    Each resource is modelled by processor sharing, as a CPU works, so that only mean demands matter.
    """
    refuse_others(table, given, "counters", {"rates", "busy", "start", "servers"})
    if not {"rates", "busy"} <= given.keys():
        raise InputError(f"{table.place}: counters need both `rates` and `busy`. Name the columns of each.")
    kinds, resources = named_columns(table, given["rates"]), named_columns(table, given["busy"])
    if len(kinds) > _MOST_KINDS or set(kinds) & set(resources):
        raise InputError(f"{table.place}: `rates` takes up to {_MOST_KINDS} columns, none of them also in `busy`.")
    clock = time_column(table, given.get("start"))
    sheet = Sheet(table, options, [*kinds, *resources, clock])
    names, stations = list(map(table.name, kinds)), list(map(table.name, resources))
    servers = dict.fromkeys(stations, 1.0) | given_servers(given.get("servers", ()), stations)
    # One rate may be ramped up, but if all the columns only rise, they are totals.
    all_rise = all(only_rises(sheet.numbers(column), strictly=True) for column in kinds)
    rates = np.transpose([_rates(sheet, column, clock, all_rise) for column in kinds])
    busy = np.transpose([_busy(sheet, column, clock, servers[table.name(column)]) for column in resources])
    has_blank = np.isnan(rates).any(axis=1) | np.isnan(busy).any(axis=1)
    kept = sheet.skip(has_blank, "with a blank, or with no count before it")
    means = dict(zip(names, rates[kept].mean(axis=0).tolist(), strict=True))
    is_full = kept & (busy >= _SATURATED * np.array(list(servers.values()))).any(axis=1)
    if (kept & ~is_full).sum() >= BLOCKS:
        kept &= sheet.skip(is_full, "in which a resource is wholly busy, so that more requests cannot show in it")
    rates, busy = rates[kept], busy[kept]
    fewest = 2 * (len(kinds) + 1) + 2  # two for each demand and for the background, and two to spare
    if len(rates) < fewest:
        raise InputError(f"{table.place}: {len(rates)} rows are too few to tell demands from. Give at least {fewest}.")
    for name, values in zip(names + stations, [*rates.T, *busy.T], strict=True):
        if not values.any():
            raise InputError(f"{table.place}: {name} is zero in every row. Leave that column out.")
    measured = {
        name: find_demands(rates, own, names, servers[name]) for name, own in zip(stations, busy.T, strict=True)
    }
    columns = {"rates": ", ".join(names), "busy": ", ".join(stations)}
    return SummedNetwork.of(_modelled(measured, means, columns), sheet)


def _rates(sheet: Sheet, column: Column, clock: Column | None, all_rise: bool) -> Floats:
    """Return the requests per second in each row, from a column of rates, of a running total, or of counts.

    `all_rise` says that every kind's column only rises, so that they are running totals whatever their names.
    """
    table, values = sheet.table, sheet.numbers(column)
    is_rate = per(table, column) or column in columns_named(table, _RATE)
    is_count = not is_rate and words(table.name(column))[-1:] in (["total"], ["count"])
    if (is_count and only_rises(values)) or (all_rise and not is_rate):
        return _growth(sheet, column, values, clock)
    if unit := per(table, column) or sheet.options.unit:
        return values / SECONDS[unit]
    if is_count:
        step = float(np.nanmedian(_lengths(sheet, column, clock)))
        sheet.selection.warn(
            "unit-assumed", f"{table.label(column)} was read as the count in each {duration(step, 's')}."
        )
        return values / step
    if not (is_rate or (values % 1 > 0).any()):
        message = "was read as per second. If it counts each row's requests, give its length as `unit`, such as min."
        sheet.selection.warn("unit-assumed", f"{table.label(column)} {message}")
    return values


def _busy(sheet: Sheet, column: Column, clock: Column | None, servers: float) -> Floats:
    """Return the mean number of busy servers in each row, from a share of all or a running total of busy time."""
    values = sheet.numbers(column)
    is_named = "total" in words(sheet.table.name(column))
    is_large = np.nanmax(values, initial=0) > 100 * servers  # too large for a share in per cent
    is_running_total = (is_named or is_large) and only_rises(values, strictly=not is_named)
    if sheet.is_percent(column) or not is_running_total:
        return busy_shares(sheet, column, servers) * servers
    busy = _growth(sheet, column, values, clock) * SECONDS[sheet.table.unit(column) or "s"]
    sheet.refuse(
        busy > FULL * servers, column, "grew by more than its servers can work. Give their number with `servers`."
    )
    return busy


def only_rises(values: Floats, strictly: bool = False) -> bool:
    """Return whether values never fall, but for a rare reset.

    `strictly` also asks that they rise more steadily than chance or a plateau would give.
    """
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    falls = steps < 0
    are_rare = falls.sum() <= 1 + len(falls) / 20
    are_resets = (values[1:][falls] < 0.5 * values[:-1][falls]).all()
    if not (are_rare and are_resets):
        return False
    return not strictly or bool(len(steps) >= 10 and (steps > 0).mean() > 0.8)


def _lengths(sheet: Sheet, column: Column, clock: Column | None) -> Floats:
    """Return the seconds from the row before to each row, which is nan for the first."""
    if clock is None:
        label = sheet.table.label(column)
        raise InputError(f"{sheet.table.place}: {label} is a count, not a rate. Name the column of times with `start`.")
    lengths = np.diff(seconds(sheet, clock), prepend=np.nan)
    sheet.refuse(
        lengths <= 0, clock, "is not after the time before it. Give one series in order, or choose one with `where`."
    )
    if np.isnan(lengths).all():
        raise InputError(f"{sheet.table.place}: counts need two or more rows with a time. Give more.")
    return lengths


def _growth(sheet: Sheet, column: Column, values: Floats, clock: Column | None) -> Floats:
    """Return how fast a running total grew up to each row. It is nan for the first row, and after a reset."""
    steps = np.diff(values, prepend=np.nan)
    lengths = _lengths(sheet, column, clock)
    resets = f", reset in {Tally.of(sheet.batch.lines[steps < 0])}" if (steps < 0).any() else ""
    message = f"{sheet.table.label(column)} was read as a running total{resets}. If it is a rate, end its name in /s."
    sheet.selection.warn("running-totals", message)
    return np.where(steps < 0, np.nan, steps / lengths)


def _modelled(measured: dict[str, dict[str, Any]], rates: dict[str, float], columns: dict[str, str]) -> Totals:
    """Return the model of these demands: a class for each kind of request, which visits each resource that it uses."""
    classes = {}
    for kind, rate in rates.items():
        service = {name: law for name, found in measured.items() if (law := _service(found, kind))}
        if service:
            classes[kind] = {"arrivals": rounded(rate), "visits": dict.fromkeys(service, 1), "service": service}
    if not classes:
        raise InputError("No rate moves any utilisation, so there are no demands. Check `rates` and `busy`.")
    notices = [_unknown_demands(name, found) for name, found in measured.items() if found["cause"]]
    if idle := [kind for kind in rates if kind not in classes]:
        message = f"{listing(idle)} moves no utilisation, and is left out of the model."
        notices.append(Notice("demands-unknown", message))
    findings = {"demands": "The model has only these resources, so its response times leave out any other delay."}
    backgrounds = [
        f"{percent(round(found['background'], 3))} of {name}"
        for name, found in measured.items()
        if found["background"] > _NOTABLE_BACKGROUND
    ]
    if backgrounds:
        findings["background"] = (
            f"Background work takes {listing(backgrounds, 4)}. The model's servers are that much slower, and its busy "
            "shares are of the time that is left."
        )
    stations = {name: {"servers": found["servers"], "discipline": "ps"} for name, found in measured.items()}
    return Totals(
        kind="counters",
        document={"stations": stations, "classes": classes},
        columns=columns,
        measured=measured,
        findings=findings,
        cautions=list(map(Caution.of, notices)),
    )


def _unknown_demands(name: str, found: dict[str, Any]) -> Notice:
    """Return the warning for a resource at which all kinds of request were given one demand."""
    least_demand = found["pooled_demand_interval"][0]
    may_be_background = "" if least_demand else ", and may be far too slow"
    return Notice(
        "demands-unknown",
        f"The demands at {name} cannot be told apart: {found['cause']}. The model gives every kind the same, so it "
        f"holds only for this mix{may_be_background}. Record over times in which the rates of the kinds differ more.",
    )


def _service(found: dict[str, Any], kind: str) -> laws.Law | None:
    """Return one kind's service at a resource, with the evidence of its interval, or None if it has no demand there.

    Background work does not grow with load, so it is modelled as a slower server.
    """
    demand = found["pooled_demand"] if found["cause"] else found["demands"][kind]
    if not demand > 1e-12:
        return None
    low, high = found["pooled_demand_interval"] or found["demand_intervals"][kind]
    factors = float(np.clip(low / demand, 1 / _WIDEST_DOUBT, 1)), float(np.clip(high / demand, 1, _WIDEST_DOUBT))
    speed = max(1 - found["background"], 0.01)
    return laws.with_origin(laws.Exponential(rounded(demand / speed)), laws.Origin(Evidence(BLOCKS, factors, (1, 1))))
