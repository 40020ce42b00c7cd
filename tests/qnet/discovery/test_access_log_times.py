import pytest

import qnet
from qnet.discovery.opening import read_visits
from qnet.fitting.samples import TraceOptions

TEN_UTC = 1_767_261_600  # 2026-01-01 10:00:00


def save(tmp_path, stamp, tails):
    lines = [f'10.0.0.1 - - [{stamp}] "GET / HTTP/1.1" 200 5 "-" "curl" {tail}\n' for tail in tails]
    (tmp_path / "access.log").write_text("".join(lines))
    return tmp_path / "access.log"


@pytest.mark.parametrize("stamp", ["01/Jan/2026:15:30:00 +0530", "2026-01-01T15:30:00+05:30"])
def test_msec_gives_the_end_in_the_logs_own_zone(tmp_path, stamp):
    tails = ["rt=0.100", f"rt=0.100 msec={TEN_UTC}.250", f'rt=0.200 msec="{TEN_UTC + 1}.005"']
    visits = read_visits(save(tmp_path, stamp, tails), TraceOptions(), {})
    assert visits.end + visits.since_midnight - 15.5 * 3600 == pytest.approx([0, 0.25, 1.005], abs=1e-6)
    assert visits.end - visits.begins == pytest.approx([0.1, 0.1, 0.2])


def test_fit_takes_its_gaps_from_msec(tmp_path):
    path = save(tmp_path, "01/Jan/2026:10:00:00 +0000", [f"msec={TEN_UTC}.{20 * n:03}" for n in range(40)])
    assert qnet.fit(path).mean == pytest.approx(0.02)
