"""Each log lasts 100 s, and each counter grows at a rate that the test chooses, so its mean is known."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from qnet import InputError
from qnet.discovery.logs.visits import Location, Offsets, Visits
from qnet.discovery.processors.usage import read_usage

START = 1_767_261_600  # 2026-01-01 10:00:00 UTC
TICKS = range(0, 101, 10)
LOCAL_DATABASE = Location(addresses=("localhost",), is_traced=False)
REMOTE_DATABASE = Location(addresses=("db1.internal",), is_traced=False)


def log(start=START, zone=None, **locations):
    locations = locations or {"web": Location(), "cart": Location(), "postgresql": LOCAL_DATABASE}
    rows = np.arange(len(locations))
    times = np.zeros(len(rows)), np.zeros(len(rows)), np.full(len(rows), 100.0)
    offsets = None if zone is None else Offsets(zone * 10**9, np.empty(0), np.zeros(1))
    origin = (start + (zone or 0)) * 10**9
    return Visits("log", list(locations), rows, rows, *times, origin=origin, offsets=offsets, locations=locations)


def on(*hosts):
    return Location(hosts)


def clock(seconds, pattern="%H:%M:%S"):
    return datetime.fromtimestamp(START + seconds, UTC).strftime(pattern)


def wide(header, row, ticks=TICKS, start=START):
    return "\n".join([f"time,{header}", *(f"{start + t},{row(t)}" for t in ticks)])


def long(header, rows):
    return "\n".join([f"time,{header}", *(f"{START + t},{row}" for t in TICKS for row in rows(t))])


def matrix(*series):
    """Each series is its labels, the function of time that gives its values, and perhaps its times."""
    result = [
        {"metric": labels, "values": [[START + t, str(value(t))] for t in (ticks[0] if ticks else TICKS)]}
        for labels, value, *ticks in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


def sar(ahead=0, date="01/01/26", pattern="%H:%M:%S", host="box", idle="70.00"):
    lines = [f"Linux 6.1.0 ({host}) \t{date} \t_x86_64_\t(8 CPU)", ""]
    lines.append(f"{clock(ahead, pattern)}  CPU  %user  %nice  %system  %iowait  %steal  %idle")
    lines += [f"{clock(ahead + t, pattern)}  all  20.00  0.00  5.00  5.00  0.00  {idle}" for t in TICKS[1:]]
    return "\n".join([*lines, "Average:  all  1.00  0.00  1.00  0.00  0.00  98.00"])


@pytest.fixture
def use(tmp_path):
    def save_and_read(texts, cores=4, visits=None):
        texts = {"counters": texts} if isinstance(texts, str) else texts
        for name, text in texts.items():
            (tmp_path / name).write_text(text + "\n")
        return read_usage([tmp_path / name for name in texts], cores, visits or log())

    return save_and_read


def check(usage, busy, by_station=(), unmatched=(), cores=4):
    (found,) = usage.processors
    assert (found.name, found.cores, found.unmatched) == ("cpu", cores, unmatched)
    assert found.busy_cores == pytest.approx(busy)
    assert found.by_station == pytest.approx(dict(by_station))


def said(usage, code):
    return " ".join(notice.message for notice in usage.notices if notice.code == code)


@pytest.mark.parametrize("cpu", [0.25, "25%", "0.25", ["25 %"]])
def test_one_utilisation_covers_all_but_remote_stations(cpu):
    usage = read_usage(cpu, "4", log(cpu=on("a"), web=on("b"), redis=LOCAL_DATABASE, postgresql=REMOTE_DATABASE))
    assert usage.processors == [("cpu-cores", 4, ("cpu", "web", "redis"), 1, {}, (), None)]
    assert "postgresql" in said(usage, "cpu-unknown")
    assert "2 hosts" in said(usage, "cpu-hosts")


@pytest.mark.parametrize(
    ("cpu", "cores", "cause"),
    [
        *((cpu, 1, "above 0 and at most 1") for cpu in (0, "19", "120%", -0.1)),
        (0.2, None, "`cores=4`"),
        (0.2, 1.5, "whole number"),
        (0.2, "a=0", "whole number"),
        (["0.2", "file"], 1, "one utilisation, or files"),
        ("no such.csv", 1, "no such file"),
    ],
)
def test_bad_arguments(cpu, cores, cause):
    with pytest.raises(InputError, match=cause):
        read_usage(cpu, cores, log())


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("web", lambda t: 7 + t / 2),
        ("web_cpu_seconds_total", lambda t: t / 2 if t < 50 else (t - 50) / 2),
        ("web_cpu_ms", lambda t: 500 * t),
        ("web usage_usec", lambda t: 500_000 * t),
        ("webCpuNs", lambda t: 1_700_000_000 + 500_000_000 * t),
        ("Web CPU %", lambda t: 50),
        ("web", lambda t: "50%"),
        ("web", lambda t: "500m"),
        ("web", lambda t: 0.5),
        ("web_millicores", lambda t: 500),
        ("web cpu share", lambda t: 0.125),
        ("web_user_seconds,web_system_seconds", lambda t: f"{0.4 * t},{0.1 * t}"),
        ("web_cpu_seconds,web_cpu_pct", lambda t: f"{t / 2},50"),
        ("web-7d9f8b6c5-x2x4z,shop_web_2", lambda t: f"{0.2 * t},{0.3 * t}"),
        ("web,requests_total,web_memory_mb,hits", lambda t: f"{t / 2},{9 * t},{100 + t},{t}"),
        ("web cpu,web_cpu_limit,orders,cores", lambda t: f"0.5,2,{t},4"),
        ("web-0 cpu %,web-1 cpu %", lambda t: "50," if t <= 50 else ",50"),
        ("web,orders", lambda t: f"{0.25 + t / 2},{3 * t}"),
        ('"rate(process_cpu_seconds_total{job=""web"",instance=""10.0.0.1:80""}[5m])"', lambda t: 0.5),
        ('"{job=""web""}",load', lambda t: "0.5,30.1 req/s"),
    ],
)
def test_half_a_core_for_one_service(use, header, row):
    check(use(wide(header, row)), 0.5, {"web": 0.5})


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("cpu", lambda t: 0.25),
        ("cpu", lambda t: 25),
        ("CPUUtilization", lambda t: 25),
        ("node-1", lambda t: "25%"),
        ("busy_cores", lambda t: 1),
        ("idle %,iowait %", lambda t: "70,5"),
        ("%user,%system,%iowait,%idle", lambda t: "20,5,5,70"),
        ("node_cpu_idle_seconds_total", lambda t: 3 * t),
        ("host,cpu %,mem %", lambda t: "box,25,60"),
    ],
)
def test_a_quarter_of_a_host(use, header, row):
    check(use(wide(header, row)), 1)


def test_only_the_logs_own_time_counts(use):
    text = wide("web_cpu_seconds", lambda t: 2 * min(t, 0) + max(t, 0) / 2 + 999, range(-100, 51, 10))
    check(usage := use(text), 0.5, {"web": 0.5})
    assert "50%" in said(usage, "cpu-overlap")


def test_plain_times_are_set_against_a_plain_log(use):
    check(use(wide("cpu %", lambda t: 25, start=0), visits=log(start=0)), 1)


def test_names_are_matched_and_the_rest_still_count(use):
    text = wide("postgres,cart-service,cart-db,backup", lambda t: ",".join(str(0.5 + t * n / 10) for n in (1, 2, 3, 4)))
    check(use(text), 1, {"postgresql": 0.1, "cart": 0.2}, ("cart-db", "backup"))
    everything = ("postgres", "cart-service", "cart-db", "backup")
    check(use(text, visits=log(queue=Location())), 1, {}, everything)


def test_a_station_may_be_named_like_a_measure(use):
    visits = log(**{"user": Location(), "rate-limiter": Location(), "memory-cache": Location()})
    text = wide("user_cpu_seconds,rate_limiter_cpu_seconds,memory_cache_cpu_seconds", lambda t: f"{t},{t / 2},{t / 4}")
    check(use(text, visits=visits), 1.75, {"user": 1, "rate-limiter": 0.5, "memory-cache": 0.25})


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("service,cpu_seconds,rss", lambda t: [f"web,{t / 2},9", f"cron,{t / 4},9"]),
        ("name,value", lambda t: [f"web,{0.5 + t / 2}", f"cron,{0.5 + t / 4}", f"requests,{9 * t}"]),
        ("pod,metric,value", lambda t: ["web-0,cpu_cores,0.5", "web-0,memory,70", "cron,cpu_cores,0.25"]),
        ("pid,command,%cpu", lambda t: ["11,web,20", "12,web,30", "13,cron,25"]),
    ],
)
def test_long_tables(use, header, rows):
    check(use(long(header, rows)), 0.75, {"web": 0.5}, ("cron",))


def test_a_hosts_total_includes_its_services(use):
    check(use(wide("cpu %,web cpu %,cron cpu %", lambda t: "25,50,10")), 1, {"web": 0.5}, ("cron",))


def test_node_exporter_states_its_cores(use):
    rates = {"user": 0.2, "system": 0.1, "iowait": 0.1, "idle": 0.6}
    labels = {"instance": "10.0.0.5:9100", "job": "node"}
    series = [
        ({"__name__": "node_cpu_seconds_total", "cpu": core, "mode": mode} | labels, lambda t, rate=rate: rate * t)
        for core in "01"
        for mode, rate in rates.items()
    ]
    guest = {"__name__": "node_cpu_guest_seconds_total", "cpu": "0", "mode": "user"} | labels, lambda t: t / 10
    check(use(matrix(*series, guest), None, log(web=on("node-1"))), 0.6, cores=2)


def test_cadvisor_counts_each_container_once(use):
    def row(rate, ticks=TICKS, name="container_cpu_usage_seconds_total", **labels):
        return {"__name__": name, "job": "kubelet"} | labels, lambda t: rate * t, ticks

    pod = "cart-7d9f8b6c5-x2x4z"
    text = matrix(
        row(0.9, id="/kubepods"),
        row(0.41, id="/kubepods/a", pod=pod),
        row(0.01, id="/kubepods/a/1", pod=pod, container="POD"),
        row(0.3, id="/kubepods/a/2", pod=pod, container="main"),
        row(0.1, id="/kubepods/a/3", pod=pod, container="istio-proxy"),
        row(0.2, name="container_cpu_user_seconds_total", id="/kubepods/a/2", pod=pod, container="main"),
        row(0.7, name="container_cpu_cfs_throttled_seconds_total", id="/kubepods/a/2", pod=pod, container="main"),
        row(0.5, TICKS[:6], id="/kubepods/b/1", pod="web-0", container="web"),
        row(0.5, TICKS[5:], id="/kubepods/c/1", pod="web-1", container="web"),
    )
    check(use(text), 0.9, {"cart": 0.4, "web": 0.5})


def test_results_of_rate(use):
    check(
        use(matrix(({"job": "web"}, lambda t: 1.5), ({"job": "cart"}, lambda t: 0.2))), 1.7, {"web": 1.5, "cart": 0.2}
    )
    check(use(matrix(({"instance": "box:9100"}, lambda t: 0.25))), 1)
    check(use(matrix(({}, lambda t: 25))), 1)


def test_scrapes(use):
    def scrape(t, before="", after=""):
        return f"{before}# TYPE up gauge\nup 1\nprocess_cpu_seconds_total {t / 2}{after}"

    stamped = "\n".join(scrape(t, after=f" {START + t}000") for t in TICKS)
    check(use({"web.prom": stamped}), 0.5, {"web": 0.5})
    check(use({f"scrape{t}": scrape(t, f"{START + t}\n") for t in TICKS}), 0.5, {}, ("process",))
    with pytest.raises(InputError, match="line 3: this sample has no time"):
        use(scrape(0))


@pytest.mark.parametrize(
    ("text", "zone", "reading"),
    [
        (sar(), None, "same clock"),
        (sar().replace(".00", ".0%"), None, "same clock"),
        (sar(7200, idle="70,00"), 7200, "same clock"),
        (sar(19_800, "01/01/2026", "%I:%M:%S %p"), None, "5.5 h ahead"),
        (sar(-36_000, "2026-01-01"), None, "10 h behind"),
        (sar(-39_600, "31/12/25"), None, "11 h behind"),
    ],
)
def test_sar(use, text, zone, reading):
    check(usage := use(text, None, log(zone=zone)), 2, cores=8)
    assert reading in said(usage, "cpu-zone")


def test_sar_runs_past_midnight(use):
    check(use(sar(50_350), None, log(START + 50_400)), 2, cores=8)


def test_sadf(use):
    rows = [f"box;10;{clock(t, '%F %T')} UTC;-1;20.00;5.00;5.00;70.00" for t in TICKS[1:]]
    check(usage := use("\n".join(["# hostname;interval;timestamp;CPU;%user;%system;%iowait;%idle", *rows])), 1)
    assert not usage.notices


@pytest.mark.parametrize("on_one_line", [False, True])
def test_pidstat_counts_a_missing_row_as_idle(use, on_one_line):
    lines = ["Linux 6.1.0 (box) \t01/01/26 \t_x86_64_\t(4 CPU)"]
    for t in TICKS[1:]:
        lines += [
            "",
            f"{'# Time' if on_one_line else clock(t - 10)} UID PID %usr %system %guest %wait %CPU CPU Command",
        ]
        lines += [f"{clock(t)} 0 {pid} 60.00 15.00 0.00 9.00 75.00 1 gunicorn web:app" for pid in (7, 8)]
        if t <= 50:
            lines.append(f"{clock(t)} 0 9 40.00 0.00 0.00 0.00 40.00 0 postgres: shop cart [local] SELECT")
    check(use("\n".join(lines), None), 1.7, {"web": 1.5, "postgresql": 0.2})


def test_hosts_are_processors_and_a_spread_service_joins_them(use):
    visits = log(web=on("a", "b"), cart=on("c.example.com"), mail=on("d"), postgresql=REMOTE_DATABASE)
    text = long("host,cpu %", lambda t: ["a,50", "b,25", "c,10", "db1,20", "spare,90"])
    usage = use(text, ["a=2,b=4", "c=10", "db1=5"], visits)
    assert [(*found[:3], round(found.busy_cores, 9)) for found in usage.processors] == [
        ("a+b", 6, ("web",), 2),
        ("c", 10, ("cart",), 1),
        ("db1", 5, ("postgresql",), 1),
    ]
    assert usage.processors[0].busiest_host == (2, pytest.approx(0.5))
    assert "6 cores added" in said(usage, "cpu-hosts")
    assert "spare" in said(usage, "cpu-hosts")
    assert "mail" in said(usage, "cpu-unknown")


def test_the_spans_place_counters_that_name_no_host(use):
    text = wide("web_cpu_cores,cart_cpu_cores,cron_cpu_cores", lambda t: "0.5,0.25,0.125")
    usage = use(text, {"web": 1, "b": 2}, log(web=on("web"), cart=on("b")))
    assert usage.processors == [
        ("web-cores", 1, ("web",), 0.625, {"web": 0.5}, ("cron",), None),
        ("b", 2, ("cart",), 0.25, {"cart": 0.25}, (), None),
    ]


def test_a_file_for_each_host(use):
    visits = log(web=on("a"), cart=on("b"))
    tables = {"a.csv": wide("cpu %", lambda t: 25), "b.csv": wide("cpu %", lambda t: 50)}
    assert [found.busy_cores for found in use(tables, 8, visits).processors] == pytest.approx([2, 4])
    texts = {"one": sar(host="a"), "two": sar(host="b", idle="45.00")}
    assert [found.busy_cores for found in use(texts, None, visits).processors] == pytest.approx([2, 4])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time,cpu", "no rows"),
        ("web,cpu\n0.1,0.2\n0.3,0.1", "no column holds times"),
        (wide("cpu %", lambda t: 25, start=START + 3600), "do not overlap.*10:59:50 UTC to.*log from 2026-01-01 10:00"),
        (wide("cpu %", lambda t: 25, start=0), "do not overlap.*same zero"),
        (sar(900), "do not overlap"),
        (sar(idle="x"), "line 4"),
        (wide("cpu %", lambda t: 25, [50]), "only one sample"),
        (wide("cpu_share", lambda t: 1.7), "cpu_share is 1.7 at 2026-01-01 10:00:00 UTC.*from 0 to 1"),
        (wide("cpu", lambda t: 3), "per cent or busy cores"),
        (wide("cpu", lambda t: -0.2), "line 2.*negative"),
        (wide("cpu", lambda t: 0), "no work"),
        (wide("web_cpu_seconds", lambda t: 5 * t), "5.00 busy cores.*4 cores"),
        (wide("web_cpu_seconds", lambda t: t % 20), "no running total"),
        (wide("idle_seconds", lambda t: 7 * t), "7 idle cores"),
        (wide("requests_total,memory_mb,orders", lambda t: f"{t},{t},{t}"), "nothing here looks like processor time"),
        (long("cpu %", lambda t: [10, 20]), "another value at that time"),
        (matrix(), "matched nothing"),
        (matrix(({}, lambda t: 1))[:-9], "not valid JSON"),
        ('{"status":"error","errorType":"bad_data","error":"parse error"}', "parse error"),
    ],
    ids=range(20),
)
def test_bad_files_are_refused_with_the_cause(use, text, cause):
    with pytest.raises(InputError, match=f"counters.*{cause}"):
        use(text)


@pytest.mark.parametrize(
    ("text", "cores", "cause"),
    [
        (long("host,cpu %", lambda t: ["a,5", "b,5", "c,5"]), None, "`cores=4`"),
        (long("host,cpu %", lambda t: ["a,5", "b,5", "c,5"]), "a=1,b=1", "but not c"),
        (long("host,cpu %", lambda t: ["a,5", "b,5", "c,5"]), "z=1", "no host 'z'"),
        (long("host,cpu %", lambda t: ["a,5", "c,5"]), 1, "none for b"),
        (long("host,cpu %", lambda t: ["x,5", "y,5"]), 1, "counters are of x, y, but the spans come from a, b, c"),
        (wide("cpu %", lambda t: 5), 1, "which host"),
    ],
    ids=range(6),
)
def test_hosts_that_cannot_be_told_are_asked_for(use, text, cores, cause):
    with pytest.raises(InputError, match=cause):
        use(text, cores, log(web=on("a", "b"), cart=on("c")))
