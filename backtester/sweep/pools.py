"""Where jobs run: in this process, or on a Dask cluster. `processes` has the local pool."""

import warnings
from collections.abc import Callable
from typing import Any, Protocol

from backtester.data import Market
from backtester.errors import TailwalkError, missing_extra
from backtester.runner import one_blas_thread
from backtester.sweep.job import Job, Outcome, perform
from storage.address import redact
from storage.codec import decode, encode

Deliver = Callable[[Outcome | Exception], None]
"""Takes a job's outcome, or the error that ends the sweep. Called from any thread."""


class Pool(Protocol):
    def capacity(self) -> int:
        """How many jobs to keep submitted; it bounds the results that wait in memory."""

    def submit(self, job: Job, market: Market, deliver: Deliver) -> None: ...

    def close(self) -> None:
        """Stop whatever is still running."""


class SerialPool:
    def capacity(self) -> int:
        return 1

    def submit(self, job: Job, market: Market, deliver: Deliver) -> None:
        deliver(perform(job, market))

    def close(self) -> None:
        """Nothing outlives `submit`."""


class DaskPool:
    """The scheduler itself reruns the job of a worker that dies."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("--scheduler", "cluster") from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise TailwalkError(
                f"No Dask scheduler answers at {redact(address)}: {error}"
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            self._client.close()
            raise TailwalkError(
                f"The Dask scheduler at {redact(address)} has no workers."
            ) from None
        self._markets: dict[Market, Any] = {}
        self._running: set[Any] = set()

    def capacity(self) -> int:
        return sum(self._client.nthreads().values()) + 1

    def submit(self, job: Job, market: Market, deliver: Deliver) -> None:
        if market not in self._markets:
            # A task, not scattered data, which would be lost with the workers that held it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                content = encode(market.to_state())
                self._markets[market] = self._client.submit(_unpack, content, pure=False)
        future = self._client.submit(_perform_on_cluster, job, self._markets[market], pure=False)
        self._running.add(future)
        future.add_done_callback(lambda done: deliver(self._collect(done)))

    def close(self) -> None:
        self._client.close()

    def _collect(self, future: Any) -> Outcome | Exception:
        self._running.discard(future)
        try:
            outcome: Outcome = future.result()
        except BaseException as error:
            if future.status == "error":
                return Outcome("failed", f"{type(error).__name__}: {error}")
            return TailwalkError("The Dask scheduler was lost. Run the sweep again to continue.")
        finally:
            future.release()
        return outcome


def _unpack(content: bytes) -> Market:
    return Market.from_state(decode(content))


def _perform_on_cluster(job: Job, market: Market) -> Outcome:
    # For good: a job that restored the limit would lift it for the worker's other threads.
    one_blas_thread()
    return perform(job, market)
