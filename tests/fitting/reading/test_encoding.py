import subprocess
import sys

import pytest

from qnet.common.errors import InputError
from qnet.fitting.reading.files.encoding import decode


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_survives_its_encoding(encoding):
    text = "station: Prüfung\nservice: 30µs\ncafé"
    assert decode(text.encode(encoding), "m.yaml") == text


def test_a_given_encoding_overrules():
    assert decode("Łódź".encode("cp1250"), "m.yaml", "cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [(b"a\nb\xff", "utf-8", "line 2"), (b"a", "rot13", "not an encoding"), (b"abcdefgh\0", None, "not a text file")],
)
def test_refusals(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(data, "m.yaml", encoding)


def test_heavy_libraries_load_only_when_needed(tmp_path):
    (tmp_path / "t.csv").write_text("at;kind\n13.01.2026 09:00;a\n14.01.2026 09:00;a\n;a\n")
    program = """
import sys, qnet.fitting.reading.files.encoding
assert "pyarrow" not in sys.modules
from qnet.fitting.samples import TraceOptions
from qnet.fitting.reading.samples.from_files import read_samples
read_samples(sys.argv[1], TraceOptions(where=("kind=a",)))
assert not {"openpyxl", "charset_normalizer", "pyarrow.parquet", "scipy.stats"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program, tmp_path / "t.csv"], check=True)
