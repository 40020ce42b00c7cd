"""Files in, samples out. Importing this package is cheap: pyarrow loads when a file is first read."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitting.reading.traces import read_samples

__all__ = ["read_samples"]


def __getattr__(name: str) -> Any:
    if name == "read_samples":
        from fitting.reading.traces import read_samples

        return read_samples
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
