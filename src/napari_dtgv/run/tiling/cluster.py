"""Run calls on a dask.distributed cluster, whose workers may come late, die or be out of date."""

import pickle
import platform
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any, TypeVar

import dask

from napari_dtgv.core.notices import Refusal, warn
from napari_dtgv.core.progress import Progress, Work, next_result
from napari_dtgv.run.tiling.workers import WAITING

_T = TypeVar("_T")
_VERSION = metadata.version("napari-dtgv")
# A tile that kills its workers is sent this many times. Each time, the scheduler itself tries it on
# several workers.
_SENDINGS = 3
_POLLING_SECONDS = 0.5  # While it waits for a tile, the job looks this often for workers and Stop.
_CONNECTING_SECONDS = 10


def check(scheduler: Any) -> None:
    """Refuse a cluster that cannot be reached, or that runs another Python, before any work."""
    with _connected(scheduler) as client:
        _check_python(client)


def _check_python(client: Any) -> None:
    """Refuse another version of Python, on which a call that was packed here hangs or crashes."""
    found, own = client.get_versions(), platform.python_version_tuple()[:2]
    for machine in (found["scheduler"], *found["workers"].values()):
        theirs = machine["host"]["python"].split(".")[:2]
        if theirs != list(own):
            raise Refusal(
                "cluster_failed",
                f"The cluster runs Python {'.'.join(theirs)}, and this machine {'.'.join(own)}: "
                "install the same version on all.",
            )


def results(
    calls: Iterator[Callable[[], _T] | Progress], scheduler: Any
) -> Generator[_T | Progress]:
    """Yield the results of the calls in order. A call brings its pixels, so no disk is shared."""
    with _connected(scheduler) as client:
        cluster, sent = _Cluster(client), deque[tuple[bytes, Any]]()
        try:
            while True:
                ahead = 2 * max(cluster.threads(), 1)
                while len(sent) < ahead and (call := (yield from next_result(calls))):
                    packed = pickle.dumps(call)
                    sent.append((packed, cluster.send(packed)))
                if not sent:
                    return
                result = yield from cluster.result(*sent[0])
                sent.popleft()
                yield result
        finally:
            for _, future in sent:
                future.release()


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._is_idle = client, False
        self._checked_workers = set[str]()

    def threads(self) -> int:
        """Count the threads of all the workers. Check new ones, and warn when there are none."""
        workers = self._client.nthreads()
        if not workers.keys() <= self._checked_workers:
            _check_python(self._client)
            self._checked_workers |= workers.keys()
        count = sum(workers.values())
        if not count and not self._is_idle:
            warn("no_worker", "The cluster has no worker, so the job waits for one.")
        self._is_idle = not count
        return count

    def send(self, packed: bytes) -> Any:
        """Submit a call with its pixels inside, so that another worker can take it if one dies."""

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

    def result(self, packed: bytes, future: Any) -> Work[Any]:
        """Wait for a call's result, and send the call again if it killed its workers."""
        from distributed import KilledWorker

        for left in reversed(range(_SENDINGS)):
            try:
                found, result = yield from self._awaited(future)
                break
            except KilledWorker:
                if not left:
                    raise Refusal(
                        "cluster_failed",
                        "One tile has killed every worker that took it: give the workers more "
                        "memory, or set a smaller tile.",
                    ) from None
                future = self.send(packed)
        if found != _VERSION:
            raise Refusal(
                "cluster_failed",
                f"A worker has another version of napari-dtgv ({found}) than this machine "
                f"({_VERSION}): install the same one on all.",
            )
        return result

    def _awaited(self, future: Any) -> Work[Any]:
        while not future.done():
            with suppress(TimeoutError):
                return future.result(_POLLING_SECONDS)
            self.threads()
            yield WAITING
        return future.result()


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """Yield the caller's own client, or a new client for the caller's address."""
    try:
        from distributed import Client
    except ImportError:
        raise Refusal(
            "cluster_failed", "A scheduler needs dask.distributed: install the extra `cluster`."
        ) from None
    is_own = isinstance(scheduler, str)
    try:
        client = scheduler
        if is_own:
            client = Client(scheduler, set_as_default=False, timeout=_CONNECTING_SECONDS)
    except (OSError, ValueError) as error:
        raise Refusal(
            "cluster_failed", f"Cannot reach a dask scheduler at {scheduler}: {error}"
        ) from error
    try:
        yield client
    except Exception as error:
        if client.status == "running" and not isinstance(error, ConnectionError | CancelledError):
            raise
        raise Refusal(
            "cluster_failed", f"The dask scheduler was lost, or cancelled the job ({error!r})."
        ) from error
    finally:
        if is_own:
            client.close()
