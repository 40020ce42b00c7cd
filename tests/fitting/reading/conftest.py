import pytest

from qnet.fitting.reading.samples.from_files import read_samples
from qnet.fitting.samples import TraceOptions


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as t.csv, and read it with the given options."""

    def save_and_read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_samples(path, TraceOptions(**options))

    return save_and_read
