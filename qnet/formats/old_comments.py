"""The provenance of a discovered model in versions 1 and 2 of the format, which kept it in YAML comments.

Such a file begins with "# Discovered from". Its cautions become ordinary ones, so saving it again puts them under
`source`. It records no sample sizes, and one more caution says so.
"""

import re
from pathlib import Path

from qnet.common.errors import Notice
from qnet.formats.document import parse_inline
from qnet.formats.source import with_provenance
from qnet.model import Network
from qnet.model.provenance import STATIONS, Caution, Observed, ObservedStation, Provenance

_HEADING = "# Discovered from "
# The rest of the first line: "log.csv: 1,500 cases." or "day.csv, an interval report."
_SOURCE = re.compile(r"(.*?)(?:: ([\d,]{1,19}) cases?|, (an interval report|counters|a load test))?\.?\s*$")
_DISTRUST = re.compile(r"^# (Do not trust forecasts.*)", re.MULTILINE)
# The comment stands on the line above its station, whose name may be in quotes.
_GUESSED = re.compile(r'servers GUESSED.*\n +("(?:[^"\\\n]|\\.)*"|[^"\s#][^:\n]*): \{')


def with_old_comments(network: Network, path: Path) -> Network:
    """Return the network with the provenance that the comments of its file give, if they give any."""
    if network.provenance is not None or not path.is_file():  # a pipe cannot be read again
        return network
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        if file.read(len(_HEADING)) != _HEADING:
            return network
        first_line, text = file.readline(), file.read()
    source = _SOURCE.match(first_line)
    assert source, "the pattern matches any line"
    built_from, cases, kind = source.groups()
    names = (parse_inline(name, str(path)) if name.startswith('"') else name for name in _GUESSED.findall(text))
    guessed = tuple(name for name in names if name in network.names)
    provenance = Provenance(
        built_from=built_from,
        kind=kind,
        cases=int(cases.replace(",", "") or 0) if cases else None,
        observed=Observed(stations={name: _servers_at(network, name) for name in guessed}),
        cautions=_cautions(text, guessed),
        kept_in=f"the comments of {path} (deleting its first line removes them all)",
    )
    return with_provenance(network, provenance)


def _cautions(text: str, guessed: tuple[str, ...]) -> tuple[Caution, ...]:
    """Return the cautions of a file with this text, in which the servers at these stations are marked as guesses."""
    cautions = []
    if distrust := _DISTRUST.search(text):
        cautions.append(Caution.of(Notice("misses-log", distrust[1])))
    if guessed:
        notice = Notice(
            "servers-estimated",
            f"The servers at {STATIONS} are a guess. Discover the model again with the true numbers.",
        )
        cautions.append(Caution.of(notice, "servers", guessed))
    message = (
        "This model was discovered from a log and saved without its sample sizes, so its ranges are too narrow. "
        "Discover it again, or give the log itself."
    )
    return (*cautions, Caution.of(Notice("saved-estimates", message)))


def _servers_at(network: Network, name: str) -> ObservedStation:
    """Return a record of a station's present servers, so that a change to them can be noticed."""
    resource = network.resources[network.resources[name].pool or name]
    return ObservedStation(servers=resource.servers, mean_servers=resource.mean_servers if resource.roster else None)
