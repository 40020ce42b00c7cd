"""Define `--scheduler`, which gives an executor on an existing Dask cluster."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

import click

from qnet.common.errors import InputError, QnetError, listing, quote

_PATIENCE = 3  # seconds, for a scheduler to answer and for a first worker to join
_DISTRIBUTION = "qnet-analyzer"

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://127.0.0.1:8786."
)


@contextmanager
def cluster_executor(address: str | None) -> Iterator[Executor | None]:
    """Yield the executor of the cluster at `address`, or None for no address. Dask's failures become qnet's errors."""
    if address is None:
        yield None
        return
    place = f"--scheduler {quote(address)}"
    with _connect(address, place) as client:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        try:
            _check_workers(client, place)
            with _Watched(client) as executor:
                yield executor
        except KilledWorker:
            raise QnetError(
                f"{place}: workers kept dying on one task. See their logs, and give them more memory if it ran out."
            ) from None
        except (CancelledError, ClosedClientError, CommClosedError):
            raise QnetError(f"{place}: the cluster went away during the run. Start it, and run again.") from None


class _Watched(Executor):
    """An executor that fails its pending futures once the scheduler is gone.

    Dask's own can leave them pending for ever.
    """

    def __init__(self, client: Any) -> None:
        # A pure task's arguments would be hashed, traces and all.
        self._inner = client.get_executor(pure=False)
        self._client = client
        self._pending: set[Future] = set()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future:
        future = self._inner.submit(function, *args, **keywords)
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(0.2):
            if self._client.status == "running":
                continue
            for future in self._pending.copy():
                with suppress(InvalidStateError):  # it has just finished
                    future.set_exception(CancelledError())


def _connect(address: str, place: str) -> Any:
    """Return a Dask client for the address, or raise InputError. `place` names the flag in messages."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. In qnet's folder, run: pip install '.[dask]'") from None
    # Dask logs the tracebacks of failures that it also raises.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    if not address.rpartition(":")[2].isdecimal():
        raise InputError(f"{place}: there is no port. Give the address that `dask scheduler` prints, tcp://HOST:PORT.")
    try:
        return _in_time(lambda: Client(address, timeout=_PATIENCE, set_as_default=False))
    except OSError:
        raise InputError(
            f"{place}: no Dask scheduler answered in {_PATIENCE} s. Check that it runs, and that this is its address "
            "and not its dashboard's."
        ) from None
    except (ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(f"{place}: cannot connect ({error}). Give the address that `dask scheduler` prints.") from None


def _in_time(call: Callable[[], Any]) -> Any:
    """Return the result of the call, or raise TimeoutError.

    Dask's own timeout covers the connection, but not an answer that never comes.
    """
    outcome: Future = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:  # noqa: BLE001 - it is raised again in the caller's thread
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return outcome.result(2 * _PATIENCE)


def _check_workers(client: Any, place: str) -> None:
    """Refuse a cluster that has no workers, or another version of qnet.

    Without workers Dask waits for ever, and another version might give other numbers.
    """
    from importlib.metadata import version

    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise InputError(f"{place}: the cluster has no workers. Start some with `dask worker ADDRESS`.") from None
    found = client.run(version, _DISTRIBUTION, on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(version, _DISTRIBUTION)
    except ImportError:
        found["the scheduler"] = None
    own = version(_DISTRIBUTION)
    # A worker that has just died gives an OSError, and Dask will do without it.
    if others := [name for name, theirs in found.items() if theirs != own and not isinstance(theirs, OSError)]:
        raise InputError(f"{place}: qnet {own} is not installed on {listing(others, 3)}. Install it there.")
