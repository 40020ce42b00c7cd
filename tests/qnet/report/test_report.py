import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from itertools import count
from pathlib import Path
from threading import Timer

import pytest
from click.testing import CliRunner

import qnet
from qnet.cli.main import cli
from qnet.report.contents import report

TRACES = Path(__file__).parents[3] / "traces"
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HOSTILE = ["<script>alert(1)</script>", '"><img src=x.png>', "</svg>{{ 7*7 }}", "$x_1$ &amp;", "数据库", "a\x1b\u202eb"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.tags, self.attributes, self.sections, self._section = path, set(), [], {}, None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        if tag in ("header", "section"):
            self._section = dict(attributes)["id"]

    def handle_data(self, data):
        if self._section:
            self.sections[self._section] = " ".join([*self.sections.get(self._section, "").split(), *data.split()])


def run(folder, model, *flags):
    if isinstance(model, dict):
        (folder / "m.json").write_text(json.dumps(model))
        model = folder / "m.json"
    return CliRunner().invoke(cli, ["report", str(model), "-o", str(folder / "r.html"), *flags])


def written(folder, model, *flags):
    done = run(folder, model, *flags)
    assert done.exit_code == 0, done.exception or done.output
    return Page(folder / "r.html")


def desk(rate, **keys):
    return {"arrivals": {"desk": rate}, "stations": {"desk": {"service": 1, **keys}}}


def chain(names):
    return {
        "arrivals": {names[0]: 1},
        "stations": {name: {"service": 0.8 * (place + 1) / len(names)} for place, name in enumerate(names)},
        "routing": {name: {after: 1} for name, after in zip(names, names[1:], strict=False)},
    }


@pytest.fixture(scope="module")
def from_log(tmp_path_factory):
    return written(tmp_path_factory.mktemp("log"), TRACES / "pool_high.csv", "--unit", "s", "--method", "kingman")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    return written(tmp_path_factory.mktemp("hostile"), chain(HOSTILE))


def test_the_figures_are_those_of_theory(tmp_path):
    # M/M/1 at 80%: the response is exponential with mean 5. With two servers its mean is 1 / (1 - 0.4²).
    done = run(tmp_path, desk(0.8), "--percentile", "95", "--format", "json")
    sections = Page(tmp_path / "r.html").sections
    assert json.loads(done.stdout)["response_time"] == pytest.approx(5)
    assert "Mean response time 5 s exact" in sections["verdict"]
    assert "End to end – 15 s" in sections["time"]
    assert "desk 1 → 2 3.81 s 76.2% exact" in sections["servers"]


def test_the_curve_follows_theory_through_the_present_load():
    curve = report(desk(0.8)).curve
    assert 1 in curve.values
    assert [point.response_time for point in curve.results] == pytest.approx([1 / (1 - 0.8 * x) for x in curve.values])


def test_a_log_gets_every_section_in_order(from_log):
    expected = ["verdict", "network", "time", "backtest", "load", "servers", "fits", "measured", "warnings"]
    assert list(from_log.sections) == expected


def test_a_fit_shows_the_law_that_the_model_uses():
    log = qnet.discover(TRACES / "pool_high.csv", unit="s")
    found = report(log, method="kingman", changes={"parse.service": "10ms"})
    fit = next(item.fit for item in found.fits if (item.station, item.role) == ("parse", "service"))
    assert (fit.fit_mean, fit.mean) == pytest.approx((0.01, log.measured["parse"]["service_mean"]))
    assert fit.ks > 0.1


def test_the_backtest_is_of_the_logs_own_halves_and_is_made_once():
    low = TRACES / "pool_low.csv"
    halved = qnet.discover(low, unit="s", backtest=True)
    assert report(halved, method="kingman").backtest is halved.backtest
    other = qnet.discover(low, unit="s", against=TRACES / "pool_high.csv")
    assert report(other, method="kingman").backtest["measured"] == halved.backtest["measured"]


@pytest.mark.parametrize("name", ["m.yml", "m.jsim", "m.JSIMW"])
def test_the_flags_of_a_log_are_refused_for_a_model_file(tmp_path, name):
    (tmp_path / name).write_text("<sim/>")
    assert "apply to a log, not to a model file" in run(tmp_path, tmp_path / name, "--unit", "s").stderr


def test_ids_are_unique_and_every_link_stays_in_the_page(from_log):
    ids = [value for key, value in from_log.attributes if key == "id"]
    links = {value for key, value in from_log.attributes if key in ("href", "src")}
    links |= {link for _, value in from_log.attributes for link in re.findall(r"url\((.*?)\)", value)}
    assert len(ids) == len(set(ids))
    assert {"data:,"} < links <= {"data:,", *(f"#{name}" for name in ids)}


@pytest.mark.parametrize(
    ("model", "section", "words"),
    [
        (desk(2.5), "servers", "desk 1 3"),
        (desk(1, capacity=1), "verdict", "Jobs left unserved 50%"),
        (desk(1, servers="inf"), "verdict", "There is no bottleneck"),
        # Two equal stations and three jobs: a cycle takes N + 1 services.
        (
            {"population": 3, "stations": {"a": {"service": 1}, "b": {"service": 1}}}
            | {"routing": {"a": {"b": 1}, "b": {"a": 1}}},
            "verdict",
            "one cycle 4 s exact",
        ),
        (chain([f"s{place}" for place in range(120)]), "time", "The 25 busiest of 120 stations"),
    ],
    ids=["overloaded", "lossy", "no queue", "closed", "large"],
)
def test_other_networks_read_sensibly(tmp_path, model, section, words):
    sections = written(tmp_path, model).sections
    assert words in sections[section]
    assert not re.search(r"\b(nan|None)\b", " ".join(sections.values()))


def test_names_stay_text(hostile):
    assert not hostile.tags & {"script", "img"}
    for name in [*HOSTILE[:-1], r"a\x1b\u202eb"]:
        assert name in hostile.sections["time"]


def test_an_input_is_never_overwritten(tmp_path):
    trace = tmp_path / "r.html"
    trace.write_text("took\n1\n2\n3\n")
    done = run(tmp_path, desk(0.1, service={"trace": "r.html", "unit": "s"}))
    assert (done.exit_code, trace.read_text()) == (2, "took\n1\n2\n3\n")
    assert "is an input" in done.stderr


class Browser:
    """Chromium, driven by its DevTools protocol: messages end in a zero byte, on descriptors 3 and 4."""

    def __init__(self, profile):
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        flags += " --disable-component-update --disable-sync --remote-debugging-pipe"
        flags += " --no-sandbox" * (os.geteuid() == 0)
        command = [CHROMIUM, *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={profile}"]
        redirected = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *command]
        self.process = subprocess.Popen(redirected, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.events, self._numbers, self._session = [], count(1), {}

    def call(self, method, **params):
        number = next(self._numbers)
        message = {"id": number, "method": method, "params": params} | self._session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (reply := self._receive()).get("id") != number:
            pass
        return reply["result"]

    def _receive(self):
        message = bytearray()
        while (byte := self.process.stdout.read(1)) != b"\0":
            assert byte, "Chromium has ended."
            message += byte
        self.events.append(json.loads(message))
        return self.events[-1]

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def visit(self, path, width):
        """What a page does in a new tab: its console messages, its requests, and how far it overflows."""
        self._session = {}
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()
        measure = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
        overflow = self.call("Runtime.evaluate", expression=measure)["result"]["value"]
        urls = [event["request"]["url"] for event in self.seen("Network.requestWillBeSent")]
        console = self.seen("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        return console, [url for url in urls if not url.startswith("data:")], overflow


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not CHROMIUM or os.name != "posix":
        pytest.skip("Chromium is not installed, so the report is not tested in a browser.")
    browser = Browser(tmp_path_factory.mktemp("profile"))
    watchdog = Timer(180, browser.process.kill)
    watchdog.start()
    with browser.process:
        yield browser
        browser.process.terminate()
    watchdog.cancel()


@pytest.mark.parametrize("width", [360, 1280])
def test_a_browser_shows_it_with_no_message_request_or_overflow(browser, from_log, hostile, width):
    for page in (from_log, hostile):
        assert browser.visit(page.path, width) == ([], [page.path.as_uri()], 0)


def test_the_browser_would_notice_each_fault(browser, tmp_path):
    page = tmp_path / "faulty.html"
    page.write_text('<img src="absent.png"><script>console.error("wrong")</script><p style="width: 900px">wide')
    console, requests, overflow = browser.visit(page, 360)
    assert "wrong" in json.dumps(console)
    assert (tmp_path / "absent.png").as_uri() in requests
    assert overflow > 0


def test_the_policy_stops_a_script(browser, hostile, tmp_path):
    page = tmp_path / "tampered.html"
    page.write_bytes(hostile.path.read_bytes().replace(b"<main>", b"<main><script>console.log(6 * 7)</script>"))
    console, _, _ = browser.visit(page, 1280)
    assert [event["entry"]["source"] for event in console] == ["security"]


def test_a_backlog_with_no_arrivals_has_no_curve_and_no_long_run(tmp_path):
    """The jobs leave after 1, 2, ... 100 seconds, which is 50.5 on average."""
    model = {"stations": {"a": {"service": {"dist": "deterministic", "mean": 1}, "backlog": 100}}}
    text = " ".join(written(tmp_path, model).sections.values())
    assert "Mean response time 50.5 s" in text and "no-curve" in text
    assert "long-run" not in text
    done = CliRunner().invoke(cli, ["analyze", str(tmp_path / "m.json"), "--every", "10", "--until", "120"])
    assert "the figures above them are for the whole backlog." in " ".join(done.output.split())
