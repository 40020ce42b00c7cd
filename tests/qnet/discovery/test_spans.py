import numpy as np
import pytest

import qnet
from qnet.discovery.logs.spans.calls import own_times
from qnet.discovery.opening import read_visits
from qnet.fitting.samples import TraceOptions

HEADER = "trace_id,span_id,parent_id,service,start_ms,end_ms"


@pytest.fixture
def save(tmp_path):
    def write(rows, header=HEADER):
        path = tmp_path / "spans.csv"
        path.write_text("\n".join([header, *rows]) + "\n")
        return path

    return write


def own_milliseconds(visits):
    return 1000 * own_times(visits)


def random_spans(seed, traces):
    """Each lies within its parent, at a service of its own depth. Siblings may overlap."""
    random, spans = np.random.default_rng(seed), []
    for trace in range(traces):
        tree = [(trace, 0, "", "tier0", 1000 * trace, 1000 * trace + 200)]
        for span in range(1, random.integers(1, 12)):
            _, parent, _, service, *edges = tree[random.integers(span)]
            start, end = sorted(random.integers(*edges, 2, endpoint=True))
            tree.append((trace, span, parent, f"tier{int(service[4:]) + 1}", start, end))
        spans += tree
    return [spans[row] for row in random.permutation(len(spans))]


@pytest.mark.parametrize("seed", range(5))
def test_own_time_is_the_ticks_that_no_child_covers(save, seed):
    spans = random_spans(seed, 30)
    expected = [
        len(set(range(*span[4:])).difference(*(range(*c[4:]) for c in spans if (c[0], c[2]) == span[:2])))
        for span in spans
    ]
    visits = read_visits(save(",".join(map(str, span)) for span in spans), TraceOptions(), {})
    assert own_milliseconds(visits) == pytest.approx(expected, abs=1e-6)
    assert not visits.warnings


def test_the_model_reproduces_the_visits_per_request(save):
    spans = random_spans(0, 200)
    result = qnet.discover(save(",".join(map(str, span)) for span in spans))
    for name in ("tier0", "tier1", "tier2"):
        assert result.prediction.stations[name].visits == pytest.approx(
            sum(s[3] == name for s in spans) / 200, rel=0.02
        )


@pytest.mark.parametrize(
    ("rows", "own", "codes", "skipped"),
    [
        ("t,a,,x,0,10 t,b,a,y,2,5 t,b,a,y,2,5", [7, 3], ["duplicate-spans"], 1),
        ("t,a,,x,0,20 t,b,a,x,2,18 t,b,a,y,4,15 t,c,b,z,5,6", [4, 10, 1], [], 0),
        ("t,a,,x,0,20 t,b,a,y,1,5 t,b,a,y,10,19 t,c,b,z,11,13", [7, 4, 7, 2], ["repeated-span-ids"], 0),
        ("t,a,root,x,0,10 t,b,gone,y,2,5 u,c,a,y,2,5", [7, 3, 3], ["missing-parents"], 0),
        ("t,a,a,x,0,10 t,b,a,y,2,5", [7, 3], ["span-cycles"], 0),
        ("t,a,c,x,0,10 t,b,a,y,2,8 t,c,b,z,3,4", [4, 5, 1], ["span-cycles"], 0),
        ("t,a,,x,0,10 t,b,a,y,5,2 t,c,a,y,5,", [10], ["skipped-rows"] * 2, 2),
    ],
)
def test_faults_are_handled_and_counted(save, rows, own, codes, skipped):
    visits = read_visits(save(rows.split()), TraceOptions(), {})
    assert own_milliseconds(visits) == pytest.approx(own)
    assert ([notice.code for notice in visits.warnings], visits.skipped) == (codes, skipped)


def test_a_child_that_is_filtered_out_is_still_not_its_parents_own_time(save):
    visits = read_visits(save(["t,a,,x,0,10", "t,b,a,y,2,5"]), TraceOptions(where=("service=x",)), {})
    assert own_milliseconds(visits)[visits.calls.chosen] == pytest.approx([7])


def test_pods_nanoseconds_and_durations(save):
    pods = ["cart-7d9f8b6c54-x2x4z", "cart-7d9f8b6c54-bcdfg"]
    rows = [f"t,a,,{pods[0]},1700000000000000001,9", f"t,b,a,{pods[1]},1700000000000000008,5", "t,c,a,db,0,5"]
    path = save(rows, "TraceID,SpanID,ParentSpanID,PodName,StartTimeUnixNano,duration_ns")
    visits = read_visits(path, TraceOptions(), {})
    assert (visits.names, visits.skipped) == (["cart"], 1)
    assert own_milliseconds(visits) * 1e6 == pytest.approx([9], abs=0.05)  # the service's own inner span is no visit
    assert read_visits(path, TraceOptions(), {"station": "PodName"}).names == pods


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([f"t,a,,x,{i},{i + 1}" for i in range(21)], "limit is 20"),
        ([f"t,a{i},,x{i},1,2" for i in range(200)], "Is it an id"),
        (["t,a,,x,5,2"], "no span has"),
    ],
)
def test_refusals(save, rows, cause):
    with pytest.raises(qnet.InputError, match=cause):
        read_visits(save(rows), TraceOptions(), {})
