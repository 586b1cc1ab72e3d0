"""The automatic choices for one image, made once and shared by its previews and its runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

from napari_dtgv.core.checks import warn, warnings_sent_to
from napari_dtgv.pipeline.preview import Preview
from napari_dtgv.pipeline.request import restoration_of
from napari_dtgv.pipeline.restoration import Request, Restoration
from napari_dtgv.pipeline.results import Step
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.search import Candidate


class SharedSearch:
    """Any thread may take the search further, so one that is cancelled wastes none of it."""

    def __init__(self, make_request: Callable[[], Request]) -> None:
        self.settings: Settings | None = None
        """None until the search has ended."""
        self.candidates: tuple[Candidate, ...] = ()
        self._make_request = make_request
        self._request: Request | None = None
        self._under_way: tuple[Restoration, Iterator[tuple[Candidate, ...]]] | None = None
        self._warnings: dict[str, None] = {}
        self._lock = threading.RLock()

    def request(self) -> Request:
        with self._turn():
            self._request = self._request or self._make_request()
            return self._request

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that the choices have given so far."""
        return tuple(self._warnings)

    def asked(self) -> Settings:
        """With the choices still open."""
        request = self.request()
        return request.resolved(request.channels)

    def draft(self) -> Iterator[Step]:
        with self._turn():
            return iter(()) if self.settings else self._begun()[0].draft()

    def run(self) -> Iterator[tuple[Candidate, ...]]:
        """Yield the candidates so far, until there are `settings`. Every caller gets the warnings
        that the search gave, however long ago that was."""
        while self._advance():
            yield self.candidates
        for message in self.warnings:
            warn(message)
        yield self.candidates

    @cached_property
    def preview(self) -> Preview:
        """Once the search has ended."""
        assert self.settings
        return Preview(self.request().image, self.settings)

    def _advance(self) -> bool:
        with self._turn():
            if self.settings is None:
                restoration, search = self._begun()
                if (candidates := next(search, None)) is None:
                    self.settings, self._under_way = restoration.settings(), None
                self.candidates = candidates or self.candidates
            return self.settings is None

    def _begun(self) -> tuple[Restoration, Iterator[tuple[Candidate, ...]]]:
        if self._under_way is None:
            restoration = restoration_of(self.request())
            self._under_way = restoration, restoration.search()
        return self._under_way

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._lock, warnings_sent_to(self._warnings.setdefault):
            try:
                yield
            except Exception:
                self._under_way = None  # Its generator is dead, so the next caller starts again.
                raise
