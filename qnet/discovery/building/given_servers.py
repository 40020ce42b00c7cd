"""The numbers of servers that a user knows."""

import re
from collections.abc import Mapping, Sequence

from qnet.common.errors import InputError, suggestion
from qnet.common.fields import Field, one_or_many
from qnet.formats.stations import parse_servers

Servers = Mapping[str, float | str] | Sequence[str] | str


def given_servers(servers: Servers, names: list[str]) -> dict[str, float]:
    """By station. A lone station need not be named."""
    if not isinstance(servers, Mapping):
        parts = [str(text).rpartition("=") for item in one_or_many(servers) for text in _split(str(item))]
        servers = {name.strip() or names[0] * (len(names) == 1): count for name, _, count in parts}
    for name in servers:
        if name not in names:
            cause = f"the log has no station {name!r}" if name else "no station is named"
            raise InputError(f"`servers` takes STATION=N, and {cause}. {suggestion(name, names)}")
    return {name: Field(count, f"`servers` {name}").read(parse_servers) for name, count in servers.items()}


def _split(text: str) -> list[str]:
    """a=4,b=2 is two, but a name may hold a comma."""
    return re.sub(r"(=\s*(?:\d+|inf))\s*,", "\\1\0", text).split("\0")
