"""A program written for this release. Its numbers are those of Cobham's formula, Erlang C and flow balance."""

import copy
import pickle

from pytest import approx
from scipy import stats

import qnet

# Classes. The mean residual work is 0.3 + 0.4, and the urgent jobs alone keep the desk 30% busy.
result = qnet.analyze("priorities.yaml", method="formula")
assert result.classes["urgent"].stations["desk"].wait == approx(0.7 / 0.7)
assert result.classes["routine"].stations["desk"].wait == approx(0.7 / (0.7 * 0.3))
assert pickle.loads(pickle.dumps(result)).to_dict() == copy.deepcopy(result).to_dict() == result.to_dict()
assert result.to_frame().loc[("urgent", "desk"), "utilization"] == approx(0.3)
assert qnet.analyze("priorities.yaml", load={"routine": 0.5}).stations["desk"].utilization == approx(0.5)

# Steps. A server at web is held through its call, so with one job at a time nobody waits.
called = {"at": "web", "service": 1, "calls": [{"at": "db", "service": 2}]}
held = qnet.simulate({"population": 1, "stations": {"web": {}, "db": {}}, "steps": [called]}, seed=1)
assert (held.response_time, held.stations["web"].own_utilization) == approx((3, 1 / 3), rel=0.06)
assert [step["station"] for step in held.steps] == ["web", "db"]

# Graphs, pools and intervals.
graph = qnet.load("every_key.yaml")
assert set(graph.graph["classes"]) == {"walk_in", "post"} and "clerks" in graph.graph["pools"]
qnet.save(graph, "copy.json")
day = qnet.analyze("copy.json", every="12h", until="24h")
assert len(day.intervals) == 2 and "clerks" in day.pools and "clerks" in day.resources

# Distributions from scipy.
assert qnet.analyze({"arrivals": {"a": 0.5}, "stations": {"a": {"service": stats.expon()}}}).response_time == approx(2)

# Discovery. Its model is a mapping that a program may edit.
found = qnet.discover("events.csv", unit="s", job_class="kind", backtest=True)
assert found.cases == 120 and found.backtest["forecast"]["response_time"] > 0
model = found.model
del model["classes"]["large"]
model["stations"]["desk"]["servers"] = 3
assert list(qnet.analyze(model).classes) == ["small"]
assert "misses-log" in [notice.code for notice in qnet.analyze("distrusted.yaml").warnings]

# Totals. For 10 erlangs, Erlang C answers 80% within 20 s with 14 agents.
plan = qnet.schedule("report.csv", targets="wait_within>80%", within="20s", method="formula")
assert plan.intervals[0]["servers_needed"] == 14
counters = qnet.discover("counters.csv", rates=["search", "order"], busy="cpu")
assert counters.measured["cpu"]["demands"] == approx({"search": 0.02, "order": 0.04}, rel=0.02)
assert qnet.discover("load_test.csv").to_dict()["think_time"] == approx(1, rel=0.01)
