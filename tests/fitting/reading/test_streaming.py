import gzip
import io

import numpy as np
import pytest

import qnet
from qnet.common.errors import InputError
from qnet.fitting.reading.files import source as source_module
from qnet.fitting.reading.samples.from_files import read_groups, read_samples, stream_samples
from qnet.fitting.samples import TraceOptions

TOOK = TraceOptions(column="took")


def test_chunks_share_a_unit_and_the_last_has_the_account(tmp_path, monkeypatch):
    monkeypatch.setattr(source_module, "BLOCK_BYTES", 8192)
    (path := tmp_path / "t.csv").write_text("id,took\na,\n" + "a,0\n" * 5000 + "a,2ms\n" * 5000)
    shares = []
    chunks = list(stream_samples(path, TOOK, lambda share, _: shares.append(share)))
    assert len(chunks) > 3 and {chunk.unit for chunk in chunks} == {"ms"}
    assert list(np.concatenate([chunk.values for chunk in chunks])) == [0] * 5000 + [2] * 5000
    assert (chunks[-1].skipped, chunks[-1].warnings[0].code) == (1, "blank-cells")
    assert shares == sorted(shares) and 0 < shares[0] < shares[-1] == 1


def test_several_files_in_natural_order_with_columns_in_any(tmp_path):
    (tmp_path / "t2.csv").write_text("id,took\na,1\n")
    (tmp_path / "t10.csv").write_text("Took;id\n2;b\n;c\n")
    samples = read_samples([tmp_path / "t*.csv", tmp_path / "t2.csv"], TOOK)
    assert (list(samples.values), list(samples.rows), len(samples.files)) == ([1, 2], [0, 1], 2)
    assert "t10.csv: skipped 1 row (line 3)" in samples.warnings[0].message


def test_an_empty_file_among_several_is_reported(tmp_path):
    (tmp_path / "log").write_text("")
    (tmp_path / "log.1").write_text("took\n1\n")
    samples = read_samples(tmp_path / "log*")
    assert (list(samples.values), samples.warnings[0].code) == ([1], "empty-files")


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"took\n1\n2\n"))))
    samples = read_samples("-")
    assert (list(samples.values), samples.files) == ([1, 2], ())


def test_groups(tmp_path):
    (path := tmp_path / "t.csv").write_text("page,took\na,1\nb,2\na,4\nb,\nb,9\n,5\n")
    groups = read_groups(path, TOOK, "page")
    assert {name: (list(group.values), group.skipped) for name, group in groups.items()} == {
        "a": ([1, 4], 0),
        "b": ([2, 9], 1),
        "(blank)": ([5], 0),
    }
    gaps = read_groups(path, TraceOptions(timestamps="took"), "page")
    assert {name: list(group.values) for name, group in gaps.items()} == {"a": [3], "b": [7]}
    path.write_text("page,took\n" + "".join(f"p{number},1\n" for number in range(1001)))
    with pytest.raises(InputError, match="more than 1,000"):
        read_groups(path, TOOK, "page")


@pytest.mark.parametrize("trace", ["t?.csv", "[t1.csv, t2.csv]"])
def test_a_trace_law_takes_several_files_and_a_window(tmp_path, trace):
    (folder := tmp_path / "run [1]").mkdir()
    (folder / "t1.csv").write_text("at,took_s\n2026-01-01 09:00,50\n2026-01-02 09:00,1\n")
    (folder / "t2.csv").write_text("at,took_s\n2026-01-03 09:00,3\n")
    law = f"    service:\n      trace: {trace}\n      column: took_s\n      from: 2026-01-02\n"
    (folder / "m.yaml").write_text(f"arrivals: {{a: 0.25}}\nstations:\n  a:\n{law}")
    assert qnet.analyze(folder / "m.yaml").to_dict()["stations"]["a"]["utilization"] == pytest.approx(0.5)


@pytest.mark.parametrize("size", [61, 64, 5000])
@pytest.mark.parametrize("ends", [["\n"], ["\r\n"], ["\r"], ["\r\r\n"], ["\n", "\r", "\r"]])
def test_no_line_is_lost_or_cut_between_blocks(tmp_path, monkeypatch, size, ends):
    monkeypatch.setattr(source_module, "BLOCK_BYTES", size)
    lines = [f"é,{number}" for number in range(900)]
    text = "".join(line + ends[number % len(ends)] for number, line in enumerate(lines))
    (path := tmp_path / "t.csv").write_bytes(text.encode())
    blocks = list(source_module.Source(path, "utf-8").blocks())
    assert [line.removesuffix("\r") for block in blocks for line in block.decode().split("\n")[:-1]] == lines
