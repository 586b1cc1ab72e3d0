"""The automatic choices for one image, made once and shared by its previews and its runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from napari_dtgv.choose.planning import Drafted
from napari_dtgv.choose.search import Candidate, Searching
from napari_dtgv.core.notices import Notice, pass_on, warnings_sent_to
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.pipeline.check import Call
from napari_dtgv.pipeline.steps import choose
from napari_dtgv.plan import Plan
from napari_dtgv.run.preview import Preview
from napari_dtgv.settings import Settings


class SharedSearch:
    """A search that any thread may take further, so that a cancelled job wastes none of it."""

    def __init__(self, check: Callable[[], Call]) -> None:
        """`check` is called once, and in a worker's thread, since it may have to make a PSF."""
        self.plan: Plan | None = None
        """The plan that was chosen. It is None until the search has ended."""
        self.draft: Plan | None = None
        """A quick guess to show while the search runs, once there is one."""
        self.candidates: tuple[Candidate, ...] = ()
        self._check = check
        self._call: Call | None = None
        self._choosing: Work[Plan] | None = None
        self._preview: Preview | None = None
        self._warnings: dict[Notice, None] = {}
        self._lock = threading.RLock()

    def call(self) -> Call:
        with self._turn():
            self._call = self._call or self._check()
            return self._call

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings that the search has given so far."""
        return tuple(self._warnings)

    def settings(self, strength: float | None = None) -> Settings | None:
        """Return the chosen plan in its stored form, or None if the search has not ended."""
        return self.call().settings_of(self.plan.with_strength(strength)) if self.plan else None

    def chosen(self) -> Work[Plan]:
        """Run what is left of the search. Every caller gets its warnings, however old they are."""
        while not isinstance(news := self._advance(), Plan):
            yield news
        for notice in self.warnings:
            pass_on(notice)
        return news

    def preview(self) -> Work[Preview]:
        plan = yield from self.chosen()
        self._preview = self._preview or Preview(plan, self.call().request.image)
        return self._preview

    def _advance(self) -> Progress | Plan:
        with self._turn():
            if self.plan:
                return self.plan
            self._choosing = self._choosing or choose(self.call())
            try:
                progress = next(self._choosing)
            except StopIteration as end:
                self.plan, self._choosing = end.value, None
                return end.value
            if isinstance(progress, Drafted):
                self.draft = progress.draft
            if isinstance(progress, Searching):
                self.candidates = progress.candidates or self.candidates
            return progress

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._lock, warnings_sent_to(self._warnings.setdefault):
            try:
                yield
            except Exception:
                self._choosing = None  # The generator is dead, so the next caller starts again.
                raise
