"""Small files in the formats of Java Modelling Tools, whose answers are known."""

import math

import numpy as np
import pytest

import qnet

STRATEGIES = "jmt.engine.NetStrategies"
OPEN = '<userClass name="{}" priority="{}" referenceSource="in" type="open"/>'


@pytest.fixture
def written(tmp_path):
    def write(text, name="m.jsimg"):
        (tmp_path / name).write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}')
        return tmp_path / name

    return write


def jmva(classes, *stations):
    stored = '<solutions><measure meanValue="99" measureType="Throughput"/></solutions>'
    parts = f"<classes>{classes}</classes><stations>{''.join(stations)}</stations>"
    return f"<model><parameters>{parts}</parameters>{stored}</model>"


def centre(tag, name, servers=1, **by_class):
    """Each class has a service time and its visits."""
    item = "servicetimes" if tag == "ldstation" else "servicetime"
    times = "".join(f'<{item} customerclass="{k}">{time}</{item}>' for k, (time, _) in by_class.items())
    visits = "".join(f'<visit customerclass="{k}">{count}</visit>' for k, (_, count) in by_class.items())
    inside = f"<servicetimes>{times}</servicetimes><visits>{visits}</visits>"
    return f'<{tag} name="{name}" servers="{servers}">{inside}</{tag}>'


def part(path, inside="", name=None):
    return f'<subParameter classPath="{path}" name="{name or path.rpartition(".")[2]}">{inside}</subParameter>'


def value(name, content):
    return part("java.lang.Object", f"<value>{content}</value>", name)


def parameter(name, **by_class):
    inside = "".join(f"<refClass>{owner}</refClass>{item}" for owner, item in by_class.items())
    return f'<parameter array="true" name="{name}">{inside}</parameter>'


def law(kind, **numbers):
    values = part(f"jmt.engine.random.{kind}Par", "".join(value(*pair) for pair in numbers.items()), "distrPar")
    return part(f"{STRATEGIES}.ServiceStrategies.ServiceTimeStrategy", part(f"jmt.engine.random.{kind}") + values)


def rate(number):
    return law("Exponential", **{"lambda": number})


def shares(**weights):
    entry = "jmt.engine.random.EmpiricalEntry"
    entries = "".join(part(entry, value("stationName", to) + value("probability", p)) for to, p in weights.items())
    array = f'<subParameter array="true" classPath="{entry}" name="EmpiricalEntryArray">{entries}</subParameter>'
    return part(f"{STRATEGIES}.RoutingStrategies.EmpiricalStrategy", array, "Probabilities")


def node(name, routes=None, **sections):
    sections |= {"Router": parameter("RoutingStrategy", **routes or {})}
    inside = "".join(f'<section className="{kind}">{content}</section>' for kind, content in sections.items())
    return f'<node name="{name}">{inside}</node>'


def source(**gaps):
    return node("in", RandomSource=parameter("ServiceStrategy", **gaps), ServiceTunnel="")


def station(name, kind="Server", servers=1, size=-1, drop="drop", order="TailStrategy", routes=None, **service):
    queue = f'<parameter name="size"><value>{size}</value></parameter>'
    queue += parameter("dropStrategies", **dict.fromkeys(service, value("dropStrategy", drop)))
    queue += parameter("QueuePutStrategy", **dict.fromkeys(service, part(f"{STRATEGIES}.QueuePutStrategies.{order}")))
    server = f'<parameter name="maxJobs"><value>{servers}</value></parameter>' + parameter("ServiceStrategy", **service)
    return node(name, routes, Queue=queue, **{kind: server})


def jsim(links, *parts):
    """`links` is written as "in>a a>out"."""
    joined = "".join('<connection source="{}" target="{}"/>'.format(*link.split(">")) for link in links.split())
    sink = '<node name="out"><section className="JobSink"/></node>'
    return f"<archive><sim>{''.join(parts)}{sink}{joined}</sim></archive>"


def one_queue(*others, service=None, **keys):
    queue = station("a", x=service or rate(1), **keys)
    return jsim("in>a a>out", OPEN.format("x", 0), source(x=rate(0.5)), queue, *others)


def test_a_finite_queue_in_jsim_is_exact(written):
    """M/M/1/3 at a load of a half is full for 1/15 of the time."""
    result = qnet.analyze(written(one_queue(size=3)))
    assert (result.basis, result.p_unserved) == ("exact", pytest.approx(1 / 15))


def test_open_classes_in_jmva(written):
    classes = '<openclass name="x" rate="0.1"/><openclass name="y" rate="0.2"/><closedclass name="z" population="0"/>'
    stations = centre("listation", "cpu", x=(1, 3), y=(2, 0.5)), centre("delaystation", "net", x=(4, 1), y=(0, 0))
    result = qnet.analyze(written(jmva(classes, *stations), "m.jmva"))
    times = {name: jobs.response_time for name, jobs in result.classes.items()}
    assert (times, result.basis) == (pytest.approx({"x": 3 / 0.5 + 4, "y": 1 / 0.5}), "exact")


@pytest.mark.parametrize(
    "queue", [centre("listation", "cpu", 2, x=(1, 1)), centre("ldstation", "cpu", x=("1.0;0.5;0.5", 1))]
)
def test_two_servers_in_jmva(written, queue):
    text = jmva('<closedclass name="x" population="3"/>', centre("delaystation", "think", x=(2, 1)), queue)
    weights = [1, 3 / 2, 3 / 2 * 2 / 2 / 2, 3 / 2 * 2 / 2 / 2 * 1 / 2 / 2]
    expected = sum(weight * min(jobs, 2) for jobs, weight in enumerate(weights)) / sum(weights)
    assert qnet.analyze(written(text, "m.jmva")).throughput == pytest.approx(expected)


def test_routes_in_jsim_pass_through_a_router(written):
    nodes = [source(x=rate(0.5)), station("a", x=rate(2), routes={"x": shares(fan=0.4, a=0.2, out=0.4)})]
    nodes += [node("fan", Queue="", ServiceTunnel=""), station("b", "Delay", x=rate(0.1)), station("c", x=rate(1))]
    text = jsim("in>a a>a a>fan a>out fan>b fan>c b>out c>out", OPEN.format("x", 0), *nodes)
    expected = 1.25 / (2 - 0.625) + 0.25 * 10 + 0.25 / (1 - 0.125)
    assert qnet.analyze(written(text)).response_time == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "waits"),
    [
        ({}, [1, 1]),
        ({"order": "TailStrategyPriority"}, [0.5 / 0.7 / 0.5, 0.5 / 0.7]),
        ({"kind": "PreemptiveServer", "order": "FCFSPRStrategyPriority"}, [1 / 0.7 / 0.5 - 1, 0.3 / 0.7]),
    ],
    ids=["not heeded", "in turn", "pre-emptive"],
)
def test_the_higher_number_goes_first_in_jsim(written, keys, waits):
    nodes = source(x=rate(0.2), y=rate(0.3)), station("a", x=rate(1), y=rate(1), **keys)
    result = qnet.analyze(written(jsim("in>a a>out", OPEN.format("x", 1), OPEN.format("y", 5), *nodes)))
    assert [jobs.stations["a"].wait for jobs in result.classes.values()] == pytest.approx(waits)


def test_a_closed_class_in_jsim_is_counted_at_its_reference_station(written):
    owner = '<userClass customers="1" name="x" referenceSource="b" type="closed"/>'
    nodes = station("a", x=rate(1), routes={"x": shares(a=0.5, b=0.5)}), station("b", "Delay", x=rate(0.25))
    assert qnet.analyze(written(jsim("a>a a>b b>a", owner, *nodes))).throughput == pytest.approx(1 / (2 + 4))


@pytest.mark.parametrize(
    ("service", "mean", "square"),
    [
        (law("DeterministicDistr", t=0.5), 0.5, 0.25),
        (law("Erlang", alpha=4, r=3), 0.75, 3 * 4 / 16),
        (law("GammaDistr", alpha=2.5, beta=0.2), 0.5, 2.5 * 3.5 * 0.04),
        (law("HyperExp", p=0.2, lambda1=0.5, lambda2=2), 0.8, 0.2 * 8 + 0.8 * 0.5),
        (law("Uniform", min=0.2, max=1), 0.6, 0.36 + 0.64 / 12),
        (law("Lognormal", mu=-1, sigma=0.5), math.exp(-0.875), math.exp(-1.5)),
        (law("Weibull", alpha=0.8, r=2), 0.4 * math.sqrt(math.pi), 0.64),
    ],
    ids=["constant", "erlang", "gamma", "hyperexponential", "uniform", "lognormal", "weibull"],
)
def test_the_laws_of_jsim(written, service, mean, square):
    expected = mean + 0.5 * square / 2 / (1 - 0.5 * mean)
    assert qnet.analyze(written(one_queue(service=service))).response_time == pytest.approx(expected)


def test_a_queues_size_in_jsim_counts_the_job_in_service(written):
    result = qnet.simulate(written(one_queue(size=2)))
    assert result.stations["a"].p_loss == pytest.approx(0.25 / 1.75, rel=0.04)
    assert qnet.load(written(one_queue(size=2, drop="BAS blocking"))).nodes["a"]["when_full"] == "block"


def birth_death(births, deaths):
    """The mean number present, and the throughput, given the rates up from 0, 1... and down from 1, 2..."""
    weights = np.append(1, np.cumprod(np.divide(births, deaths)))
    return weights @ np.arange(len(weights)) / weights.sum(), weights[1:] @ deaths / weights.sum()


@pytest.mark.parametrize("times", [(1, 0.9, 0.8), (1, 1.5, 3), (1, 0.25, 0.2)])
@pytest.mark.parametrize("jobs", [3, 6])
def test_jmva_times_are_those_of_the_whole_station_and_the_last_one_holds(written, times, jobs):
    queue = centre("ldstation", "cpu", x=(";".join(map(str, times)), 1))
    text = jmva('<closedclass name="x" population="3"/>', centre("delaystation", "think", x=(2, 1)), queue)
    _, throughput = birth_death(np.arange(jobs, 0, -1) / 2, [1 / times[min(n, 2)] for n in range(jobs)])
    result = qnet.analyze(written(text, "m.jmva"), changes=f"population={jobs}")
    assert (result.throughput, result.basis) == (pytest.approx(throughput), "exact")


def ranges(*parts, kind="Exponential"):
    """Each part is the number of jobs from which it applies, and its mean as a function of n."""
    path = f"{STRATEGIES}.ServiceStrategies.LDParameter"
    numbers = value("lambda", 7) + value("t", 7) + value("alpha", 7) + value("r", 2)
    times = part(f"jmt.engine.random.{kind}") + part(f"jmt.engine.random.{kind}Par", numbers, "distrPar")
    inside = "".join(part(path, value("from", first) + times + value("function", mean)) for first, mean in parts)
    array = f'<subParameter array="true" classPath="{path}" name="LDParameter">{inside}</subParameter>'
    return part(f"{STRATEGIES}.ServiceStrategies.LoadDependentStrategy", array)


@pytest.mark.parametrize(
    ("keys", "parts", "completions"),
    [
        ({"kind": "Delay"}, [(1, "0.9 + 0.1n")], lambda n: n / (0.9 + 0.1 * n)),
        ({"kind": "Delay"}, [(1, "sqrt(n) * 2^-1")], lambda n: 2 * n**0.5),
        ({"servers": 2}, [(2, "1.5"), (1, "1")], lambda n: 1 if n == 1 else 2 / 1.5),
        ({}, [(1, "1/n"), (4, "2.5e-1")], lambda n: min(n, 4)),
        ({"kind": "PSServer", "servers": 2}, [(1, "1"), (3, "2")], lambda n: n if n < 3 else 1),
    ],
    ids=["a straight line", "a function", "by those in service", "by those waiting too", "shared"],
)
def test_jsim_means_are_for_each_job_and_count_all_that_are_present(written, keys, parts, completions):
    present, _ = birth_death([0.5] * 200, [completions(n) for n in range(1, 201)])
    result = qnet.analyze(written(one_queue(service=ranges(*parts), **keys)))
    assert result.response_time == pytest.approx(present / 0.5)
    assert "load-dependent" in {warning.code for warning in result.warnings}


def test_a_jsim_function_need_only_hold_for_the_population(written):
    owner = '<userClass customers="3" name="x" referenceSource="b" type="closed"/>'
    nodes = station("a", x=ranges((1, "1 - n/4"))), station("b", "Delay", x=rate(1))
    _, throughput = birth_death([3, 2, 1], [4 / 3, 2, 4])
    assert qnet.analyze(written(jsim("a>b b>a", owner, *nodes))).throughput == pytest.approx(throughput)


def limited(running, cores, service):
    limit = f'<parameter name="maxRunning"><value>{running}</value></parameter><parameter name="maxJobs">'
    return one_queue(kind="PSServer", servers=cores, service=service).replace('<parameter name="maxJobs">', limit)


@pytest.mark.parametrize(("running", "expected"), [(1, 1.5), (-1, 2)], ids=["M/D/1", "M/D/1-PS"])
def test_sharing_that_is_limited_to_one_job_is_first_come(written, running, expected):
    text = limited(running, 1, law("DeterministicDistr", t=1))
    assert qnet.analyze(written(text)).response_time == pytest.approx(expected)


def test_limited_sharing_is_servers_on_a_processor(written):
    """The number present is that of M/M/2, and a job waits only if it finds three there."""
    result = qnet.analyze(written(limited(3, 2, rate(0.5))))
    assert result.response_time == pytest.approx(8 / 3)
    assert result.stations["a"].p_wait == pytest.approx(1 / 6)


FAULTS = {
    "'a' has the load-dependent mean .*rnd": one_queue(service=ranges((1, "rnd(n)"))),
    "'a' has the load-dependent mean .*real": one_queue(service=ranges((1, "n.real"))),
    "'a': its mean service time is not a positive number at n = 4": one_queue(service=ranges((1, "1 - n/4"))),
    "'a' has load-dependent service that is neither": one_queue(service=ranges((1, "n"), kind="Erlang")),
    "'a' has service that depends on the jobs waiting": one_queue(
        service=ranges((1, "1/n"), kind="DeterministicDistr")
    ),
    "'a' has load-dependent service together with limited sharing": limited(3, 2, ranges((1, "1"), (2, "2"))),
    "'a' has service that depends on load in another way for each class": jsim(
        "in>a a>out",
        OPEN.format("x", 0) + OPEN.format("y", 0),
        source(x=rate(0.1), y=rate(0.1)),
        station("a", "Delay", x=ranges((1, "n")), y=rate(1)),
    ),
    "the node 'a' has the distribution Pareto": one_queue(service=law("Pareto", alpha=3, k=1)),
    "the node 'a' has the queue policy SJFStrategy": one_queue(order="SJFStrategy"),
    "the node 'a' has the drop rule waiting queue": one_queue(size=2, drop="waiting queue"),
    "the node 'split' has a section of the kind Fork": one_queue(node("split", Queue="", Fork="")),
    "the node 'a' has the routing RoundRobinStrategy": one_queue(
        '<connection source="a" target="a"/>', routes={"x": part("RoundRobinStrategy")}
    ),
    "'zone' is a finite capacity region": one_queue('<blockingRegion name="zone"/>'),
    "missing or damaged .*nowhere": one_queue('<connection source="a" target="nowhere"/>'),
    "the station 'cpu' depends on load in another way for each class": jmva(
        '<closedclass name="x" population="2"/><closedclass name="y" population="1"/>',
        centre("ldstation", "cpu", x=("1;0.9;0.8", 1), y=("1;1;1", 1)),
    ),
    "not valid XML": one_queue()[:-20],
    "has a DOCTYPE": "<!DOCTYPE archive>" + one_queue(),
    "neither a JMVA nor a JSIM model": "<svg/>",
}


@pytest.mark.parametrize("message", FAULTS)
def test_what_qnet_lacks_is_refused_by_name(written, message):
    with pytest.raises(qnet.InputError, match=f"m.jsimg: .*{message}"):
        qnet.load(written(FAULTS[message]))
