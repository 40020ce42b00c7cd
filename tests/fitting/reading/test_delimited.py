import csv
import gzip
import io
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from qnet.common.errors import InputError
from qnet.fitting.reading.files import source as source_module
from qnet.fitting.reading.open_table import open_table
from qnet.fitting.reading.samples.from_files import read_samples
from qnet.fitting.samples import TraceOptions

CLEAN = "id,took\na,1.5\nb,2.25\nc,1200\n"
TOOK = [1.5, 2.25, 1200]


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


SAVINGS = {
    "clean": CLEAN,
    **{repr(separator): CLEAN.replace(",", separator) for separator in [";", "\t", "|", " ", "    ", " , "]},
    **{repr(end): CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", "\n\n", ",\n"]},
    **{encoding: CLEAN.replace("a,", "ä,").encode(encoding) for encoding in ["utf-8-sig", "utf-16", "cp1252"]},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip": zipped(trace=CLEAN),
    "no last line end": CLEAN.strip(),
    "no header": "1.5\n2.25\n1200\n",
    "row counter": "1,1.5\n2,2.25\n3,1200\n",
    "pandas": ",0\n0,1.5\n1,2.25\n2,1200\n",
    "numpy": "# took\n1.5e0\n2.25e0\n1.2e3\n",
    "european": "Auswertung, März\n\nNr;Dauer\n1;1,5\n;\n2;2,25\n3;1.200\n",
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "padded title": "Report,\nExported,2026-01-05\n,\n" + CLEAN,
    "comments": "# made, by hand\n" + CLEAN.replace("b,", "# warm\nb,"),
    "code fence": "```csv\n1.5\n2.25\n1200\n```\n",
    "full-width digits": "１．５\n2.25\n1200\n",
    "tickets": "id,took\n#1,1.5\n#2,2.25\n#3,1200\n",
    "header twice": CLEAN.replace("c,", "id,took\nc,"),
    "total": CLEAN + "Total,1203.75\n",
    "quoted line end": CLEAN.replace("b,", '"b\nb",'),
    "inch mark": CLEAN.replace("b,", '5" disk,'),
    "markdown": "| id | took |\n|---|---|\n| a | 1.5 |\n| b | 2.25 |\n| c | 1200 |\n",
}


@pytest.mark.parametrize("name", SAVINGS)
def test_every_saving_reads_like_the_clean_file(read, name):
    assert list(read(SAVINGS[name]).values) == TOOK


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("id,took\n", "no rows"),
        ("1,5\n2,5\n", "`decimal=','`.*`separator=','`"),
        ("id,took\na,1\nb,2\nc,3,5\n", "line 4: this row has 3 cells"),
        ('id,took\na,1\n"b,2\nc,3\nd,4\n', "line 3: a quote"),
        ('# note\n\nid,took\n"a\nb",1\n\nc,-2\n', "line 7, column 'took': '-2' is negative"),
        ("took\nabout 1.5\n2.5\n", "line 2"),
        ("#DIV/0!\n2.5\n", "line 1"),
        ("<html>\n<p>1</p>\n", "HTML"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be read"),
        (zipped(a=CLEAN, b=CLEAN), "2 files"),
        (b"took\n1\n2\n\0\0", "damaged"),
    ],
    ids=range(12),
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_samples(tmp_path / "absent.csv")


def test_either_flag_settles_a_lone_comma(read):
    assert list(read("1,5\n2,5\n", decimal=",").values) == [1.5, 2.5]
    assert list(read("1,5\n2,5\n", separator=",", column=1).values) == [1, 2]


def test_lines_stay_true_across_blocks(read, monkeypatch):
    monkeypatch.setattr(source_module, "BLOCK_BYTES", 5000)
    rows = [f'"row\r\n{n}",{n}' if n % 700 == 0 else f"r,{n}" for n in range(1, 5001)]
    text = "\r\n".join(["id,took", *rows, "é,", ""])
    samples = read(text.encode("cp1252"), column="took")
    assert list(samples.values) == list(range(1, 5001))
    assert list(samples.rows) == list(range(5000))
    assert f"line {text.count(chr(10))})" in samples.warnings[0].message


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(
    ids=st.lists(st.sampled_from(["NA", "007", "a,b", 'say "x"', "two\nlines", "é;", "a b"]), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t|"),
)
def test_what_the_csv_module_writes_comes_back_as_text(tmp_path, ids, separator):
    path = tmp_path / "t.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator).writerows([("case", "took"), *((name, 1.5) for name in ids)])
    table = open_table(path, TraceOptions(), ["case"])
    assert [cell for text in table.texts(table.find("case")) for cell in text.to_pylist()] == ids


@pytest.mark.parametrize("spelling", ["café".encode(), "cafe\u0301".encode(), "café".encode("cp1252")])
def test_a_filter_finds_an_accent_however_it_is_stored(read, spelling):
    text = "place,took\ncafé,1\nPrüfgröße,2\n".encode() + spelling + b",4\n"
    assert list(read(text, where=("place=café",)).values) == [1, 4]
