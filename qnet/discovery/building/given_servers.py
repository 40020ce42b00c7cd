"""Reading the numbers of servers that a user gives for a log's stations."""

import re
from collections.abc import Mapping, Sequence

from qnet.common.errors import InputError, suggestion
from qnet.common.fields import Field, one_or_many
from qnet.formats.stations import parse_servers

Servers = Mapping[str, float | str] | Sequence[str] | str


def given_servers(servers: Servers, names: list[str]) -> dict[str, float]:
    """Return the servers by station, from a mapping or from text such as "db=4". A lone station need not be named."""
    if not isinstance(servers, Mapping):
        unnamed = names[0] if len(names) == 1 else ""
        by_name = {}
        for item in one_or_many(servers):
            for assignment in _assignments(str(item)):
                name, _, count = assignment.rpartition("=")
                by_name[name.strip() or unnamed] = count
        servers = by_name
    for name in servers:
        if name not in names:
            cause = f"the log has no station {name!r}" if name else "no station is named"
            raise InputError(f"`servers` takes STATION=N, and {cause}. {suggestion(name, names)}")
    return {name: Field(count, f"`servers` {name}").read(parse_servers) for name, count in servers.items()}


def _assignments(text: str) -> list[str]:
    """Split text such as "a=4,b=2" at each comma that follows a count. Any other comma is part of a name."""
    return re.sub(r"(=\s*(?:\d+|inf))\s*,", "\\1\0", text).split("\0")
