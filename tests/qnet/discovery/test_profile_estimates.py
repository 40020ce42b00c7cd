"""Estimated profiles hold the true rates and servers, and not the noise or the overtime in a log."""

import numpy as np
import pandas as pd
import pytest

import qnet
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.calendar.planning_intervals import TypicalDay
from qnet.discovery.calendar.quarter_hours import QuarterHours
from qnet.discovery.logs.visits import Visits
from qnet.discovery.measuring.work_patterns import WorkPatterns
from qnet.formats.description import model_document
from qnet.inputs import as_network

QUARTER, DAY = 900, 86400
TWO_LEVELS = np.repeat([10.0, 30.0], 48)  # arrivals in each quarter-hour, before and after noon


def discovered(folder, counts):
    """The network of a log with these arrivals in each quarter-hour, from a Monday."""
    slots = np.repeat(np.arange(counts.size), counts.ravel())
    starts = np.sort(QUARTER * (slots + np.random.default_rng(0).random(len(slots)))) + 4 * DAY
    pd.DataFrame({"start_s": starts, "end_s": starts + 1}).to_csv(folder / "log.csv", index=False)
    return as_network(qnet.discover(folder / "log.csv", hours="0-24", servers=9))


def arrivals_by_quarter(network):
    return np.array(model_document(network)["arrivals"]["queue"]["rates"]) / 4


def test_a_typical_days_profile_is_nearer_the_truth_than_its_counts_are(tmp_path):
    counts = np.random.default_rng(1).poisson(TWO_LEVELS, (5, 96))
    profile = arrivals_by_quarter(discovered(tmp_path, counts))
    # Averaging five neighbours would leave a fifth of Poisson's variance, and no shrinkage would leave it all.
    assert ((profile - TWO_LEVELS) ** 2).mean() < 0.6 * ((counts.mean(axis=0) - TWO_LEVELS) ** 2).mean()
    assert profile[47:49] == pytest.approx([10, 30], rel=0.25)  # a real step stays
    assert profile.sum() == pytest.approx(counts.sum() / 5, rel=0.01)


def test_a_profile_by_date_has_the_spread_of_the_true_rates(tmp_path):
    random = np.random.default_rng(2)
    # Each true rate strays from the usual one with a variance equal to its mean. Counting adds as much again.
    true_rates = random.gamma(TWO_LEVELS, 1, (21, 96))
    profile = arrivals_by_quarter(discovered(tmp_path, random.poisson(true_rates))).reshape(21, 96)
    assert profile.var(axis=0, ddof=1).sum() == pytest.approx(TWO_LEVELS.sum(), rel=0.2)


def test_a_plan_does_not_take_chance_within_an_hour_for_a_change_in_load(tmp_path):
    log = discovered(tmp_path, np.random.default_rng(3).poisson(TWO_LEVELS, (5, 96)))
    stop = TypicalDay(log, 3600, by_date=False).applied_to(log).classes[0].stops[0]
    counts = np.reshape(stop.profile.values, (24, 12)) * 5 * 300 / stop.arrivals.mean()  # in five minutes of five days
    # The load is steady within each hour. Raw counts would have Poisson's variance, which equals their mean.
    assert counts.var(axis=1, ddof=1).sum() < 0.6 * counts.mean(axis=1).sum()
    assert counts.sum() == pytest.approx(5 * TWO_LEVELS.sum(), rel=0.03)


def test_finishing_the_job_in_hand_is_not_time_on_the_roster():
    # Two clerks begin at 7:45, and take half an hour for each job of a pile. Their shifts end at 10:00 and at 12:00,
    # each in the middle of a job. A model finishes that job by itself, so its roster must not include the overrun.
    opening = 7.75 * 3600
    jobs = [(day, clerk, job) for day in range(3) for clerk, count in enumerate((5, 9)) for job in range(count)]
    day, clerk, job = np.transpose(jobs)
    arrival = day * DAY + opening
    start = arrival + 1800 * job
    rows = np.arange(len(jobs))
    visits = Visits("log", ["desk"], 0 * rows, rows, arrival, start, start + 1800, resource=clerk)
    on_duty, _ = WorkPatterns(visits, rows).on_duty(QuarterHours(Clock(0), opening, start.max()))
    hours = np.arange(96) / 4
    rostered = 1.0 * ((hours >= 7.75) & (hours < 10)) + ((hours >= 7.75) & (hours < 12))
    assert on_duty == pytest.approx(np.tile(rostered, (3, 1)))


def test_jobs_that_come_before_opening_count_in_a_plans_first_interval(tmp_path):
    # On each of five days, one job waits from 8:30 for the doors to open at 9, and then one comes every half-hour.
    arrivals = (DAY * np.arange(4, 9)[:, None] + 3600 * np.arange(8.5, 17, 0.5)).ravel()
    starts = np.maximum(arrivals, arrivals // DAY * DAY + 9 * 3600)
    pd.DataFrame({"arrival_s": arrivals, "start_s": starts, "end_s": starts + 60}).to_csv(tmp_path / "log.csv")
    log = as_network(qnet.discover(tmp_path / "log.csv", hours="9-17", servers=2))
    stop = TypicalDay(log, 3600, by_date=False).applied_to(log).classes[0].stops[0]
    hourly = np.reshape(stop.profile.values, (24, 12)).mean(axis=1) * 3600 / stop.arrivals.mean()
    assert hourly[:16] == pytest.approx([0] * 9 + [3] + [2] * 6)


def test_a_plan_from_spans_passes_over_a_load_generator(tmp_path):
    rows = []
    for trace in range(120):
        rows.append((trace, "a", "", "generator", "client", trace, trace + 0.2))
        rows.append((trace, "b", "a", "web", "server", trace + 0.05, trace + 0.15))
    columns = ["trace_id", "span_id", "parent_id", "service", "kind", "start", "end"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "log.csv", index=False)
    log = as_network(qnet.discover(tmp_path / "log.csv", unit="s"))
    measured = TypicalDay(log, 60, by_date=False).measured()
    assert {key: figures["n"] for key, figures in measured.items()} == {(0, "web"): 60, (1, "web"): 60}
