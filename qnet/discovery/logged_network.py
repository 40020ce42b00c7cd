"""A network together with the log that it was built from."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple

from qnet.common.errors import Notice
from qnet.fitting.samples import Floats
from qnet.model import Network

if TYPE_CHECKING:  # these load pyarrow, which a model file does not need
    from qnet.discovery.calendar.opening_hours import Clock
    from qnet.discovery.checking.backtest import Backtest
    from qnet.discovery.measuring.arrivals import Arrivals
    from qnet.discovery.measuring.case_paths import Paths
    from qnet.discovery.measuring.stations import Measured
    from qnet.discovery.sharing.model_keys import Sharing


class Draft(NamedTuple):
    """A model's keys as a log gives them, with the measurements that stand behind them."""

    document: dict[str, Any]
    paths: "Paths"
    measured: dict[str, "Measured"]  # by station and pool
    samples: dict[tuple[str, str], Floats]  # service times, by class and station
    cases: dict[str, int]  # by class
    findings: dict[str, str]  # a sentence for each part that was measured
    notices: list[Notice]
    sharing: "Sharing"


@dataclass(frozen=True, eq=False, kw_only=True)
class LoggedNetwork(Network):
    """A network that remembers the log that it was built from. Solvers see only the network.

    Its changed copies keep the log, and `altered` says that the log no longer describes them.
    """

    draft: Draft
    clock: "Clock"
    arrivals: "Arrivals"
    as_logged: Network  # before any change
    backtest: "Callable[[], Backtest] | None" = None  # of its own second half; it takes a while

    @property
    def paths(self) -> "Paths":
        """The log's visits, in order of case and time."""
        return self.draft.paths

    @property
    def measured(self) -> dict[str, "Measured"]:
        """What the log shows of each station, by name. One that stands for work outside the log is not among them."""
        return {name: self.draft.measured[name] for name in self.names if name in self.draft.measured}

    @property
    def rate_basis(self) -> str:
        """Whether the arrival rate is "measured", "given" or a "placeholder"."""
        return self.arrivals.basis


def network_fields(network: Network) -> dict[str, Any]:
    """Return the fields that every `Network` has, without those of a subclass."""
    return {item.name: getattr(network, item.name) for item in fields(Network)}


def without_log(network: Network) -> Network:
    """Return the network without its log or totals, so that it is small enough to send to other machines."""
    return Network(**network_fields(network))
