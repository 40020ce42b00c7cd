import os
import subprocess
import sys
from pathlib import Path

import pytest

FULL_DISK = Path("/dev/full")
QUEUE = ["queue", "M/M/1", "--arrival-rate", "1", "--service", "0.5"]
# Its output is longer than any buffer, so the failure comes in a write and not in a flush.
LONG = ["queue", "M/M/1/5000", "--arrival-rate", "1", "--service", "1", "--format", "json"]
COMMANDS = [QUEUE, [*QUEUE, "--format", "csv"], LONG, ["--help"], ["fit", "--help"]]
needs_full_disk = pytest.mark.skipif(not FULL_DISK.exists(), reason="this system has no /dev/full")


def run(arguments, stdout, stderr=subprocess.PIPE):
    return subprocess.run([sys.executable, "-m", "qnet", *arguments], stdout=stdout, stderr=stderr, text=True)


@needs_full_disk
@pytest.mark.parametrize("arguments", COMMANDS, ids=" ".join)
def test_a_full_disk_gives_one_error_line(arguments):
    with FULL_DISK.open("w") as full:
        done = run(arguments, full)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert line.startswith("error: standard output cannot be written (No space left on device)")


@needs_full_disk
def test_the_exit_status_still_tells_if_standard_error_is_full_too():
    with FULL_DISK.open("w") as full:
        assert run(["--help"], full, full).returncode == 2


@pytest.mark.skipif(os.name != "posix", reason="other systems report a closed pipe in other ways")
@pytest.mark.parametrize("arguments", COMMANDS, ids=" ".join)
def test_a_closed_pipe_is_quiet(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        assert run(arguments, pipe).stderr == ""
