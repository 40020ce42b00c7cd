"""Finding the cores of each host, from what the user gave or else from the files of counters."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from qnet.common.errors import InputError, listing, suggestion
from qnet.common.fields import Field, one_or_many, parse_count
from qnet.discovery.processors.names import host_key
from qnet.discovery.processors.subjects import Subject

Cores = int | str | Sequence[int | str] | Mapping[str, int | str] | None
_MOST_CORES = 100_000
ANY_HOST = ""


def given_cores(cores: Cores) -> dict[str, int]:
    """Return the cores by host, from a mapping or from text such as "a=4,b=8". A lone number is for `ANY_HOST`."""
    if cores is None:
        return {}
    if isinstance(cores, Mapping):
        pairs = [(str(host), count) for host, count in cores.items()]
    else:
        items = [part.rpartition("=") for item in one_or_many(cores) for part in str(item).split(",")]
        pairs = [(host.strip(), count.strip()) for host, _, count in items]
    return {
        host_key(host): Field(count, f"`cores` {host}".strip()).read(lambda value: parse_count(value, _MOST_CORES))
        for host, count in pairs
    }


def stated_cores(subjects: Collection[Subject]) -> dict[str, int]:
    """Return the cores of each host that the files state, in so many words or by having a series for each."""
    single = defaultdict(set)
    for subject in subjects:
        if subject.core and not subject.name:
            single[subject.host].add(subject.core)
    stated = {subject.host: subject.series.cores for subject in subjects if subject.series.cores}
    return stated | {host: len(cores) for host, cores in single.items()}


def check_hosts(given: dict[str, int], hosts: Collection[str]) -> None:
    """Refuse cores for a host that neither the log nor the counters have, if they name any."""
    known = sorted(filter(None, hosts))
    for host in given:
        if host and known and host not in known:
            raise InputError(f"`cores` takes N or HOST=N, and there is no host {host!r}. {suggestion(host, known)}")


def cores_of(host: str, given: dict[str, int], stated: dict[str, int]) -> int:
    """Return a host's cores. One with no name stands for all those that the user named. Raises InputError."""
    if host == ANY_HOST and ANY_HOST not in given and given:
        return sum(given.values())
    if count := given.get(host) or given.get(ANY_HOST) or stated.get(host):
        return count
    if given:
        raise InputError(f"`cores` names {listing(given)}, but not {host}. Add it, as in `cores='{host}=4'`.")
    raise InputError(
        f"Nothing says how many cores {host or 'the processor'} has, and so how much room is left. Give `cores`, as in "
        "`cores=4`."
    )
