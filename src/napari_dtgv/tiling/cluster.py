"""Run calls on a dask.distributed cluster, whose workers may come late, die or be out of date."""

import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib import metadata
from itertools import islice
from typing import Any, TypeVar

import dask

from napari_dtgv.core.checks import warn

_T = TypeVar("_T")
_VERSION = metadata.version("napari-dtgv")
_SENDINGS = 3  # The scheduler itself tries a task on several workers for each.
_PATIENCE = 2  # Seconds between looks at whether there is any worker.


def results(calls: Iterator[Callable[[], _T]], scheduler: Any) -> Generator[_T]:
    """In order. A call brings its pixels, so the workers need no shared disk."""
    with _connected(scheduler) as client:
        cluster, sent = _Cluster(client), deque[tuple[bytes, Any]]()
        try:
            while True:
                for call in islice(calls, max(2 * max(cluster.threads(), 1) - len(sent), 0)):
                    sent.append((packed := pickle.dumps(call), cluster.send(packed)))
                if not sent:
                    return
                yield cluster.result(*sent.popleft())
        finally:
            for _, future in sent:
                future.release()


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._is_idle = client, False

    def threads(self) -> int:
        count = sum(self._client.nthreads().values())
        if not count and not self._is_idle:
            warn("The cluster has no worker, so the job waits for one.")
        self._is_idle = not count
        return count

    def send(self, packed: bytes) -> Any:
        """Within the task, so that the scheduler can give it to another worker if one dies."""

        def tile(version: str, packed: bytes) -> tuple[str, Any]:
            # As a local function it travels whole, and so runs under any version or none.
            import importlib
            import pickle

            try:
                found = importlib.import_module("napari_dtgv").__version__
            except ImportError:
                found = "none"
            return found, pickle.loads(packed)() if found == version else None

        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return self._client.submit(tile, _VERSION, packed, pure=False)

    def result(self, packed: bytes, future: Any) -> Any:
        from distributed import KilledWorker

        for left in reversed(range(_SENDINGS)):
            try:
                found, result = self._awaited(future)
                break
            except KilledWorker:
                if not left:
                    raise ValueError(
                        "One tile has killed every worker that took it: give the workers more "
                        "memory, or set a smaller tile."
                    ) from None
                future = self.send(packed)
        if found != _VERSION:
            raise ValueError(
                f"A worker has another version of napari-dtgv ({found}) than this machine "
                f"({_VERSION}): install the same one on all."
            )
        return result

    def _awaited(self, future: Any) -> Any:
        while not future.done():
            with suppress(TimeoutError):
                return future.result(_PATIENCE)
            self.threads()
        return future.result()


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """The caller's own client, or one for that address."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "A scheduler needs dask.distributed: install the extra `cluster`."
        ) from None
    is_own = isinstance(scheduler, str)
    try:
        client = Client(scheduler, set_as_default=False, timeout=10) if is_own else scheduler
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach a dask scheduler at {scheduler}: {error}") from error
    try:
        yield client
    except Exception as error:
        if client.status == "running" and not isinstance(error, ConnectionError | CancelledError):
            raise
        raise ValueError(
            f"The dask scheduler was lost, or cancelled the job ({error!r})."
        ) from error
    finally:
        if is_own:
            client.close()
