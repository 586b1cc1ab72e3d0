"""The Compare fold: a result beside its source, the table of runs, and layers to judge them by."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

from napari_dtgv.core.checks import Array, as_numbers, size
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.viewer.channels import joined, parted
from napari_dtgv.viewer.controls import (
    Fold,
    breathe,
    button,
    column,
    delay,
    file_to_write,
    form,
    menu,
    row,
    tick_box,
)
from napari_dtgv.viewer.layers import (
    find_layer,
    image_choices,
    is_aid,
    is_degraded,
    notes,
    picture_of,
    specimen,
)
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import Slices, add_aid, add_residual
from napari_dtgv.viewer.plot import COLOURS
from napari_dtgv.viewer.psf_choice import NONE, REMEMBERED
from napari_dtgv.viewer.restore.before_after import BeforeAfter
from napari_dtgv.viewer.restore.plots import Curve, HistoryPlot
from napari_dtgv.viewer.restore.reopened import reopened_runs
from napari_dtgv.viewer.restore.restoration import Extras, residual
from napari_dtgv.viewer.restore.runs import Run, RunTable, Subject, model_name

_LARGEST_ERRORS = 0.001  # This share of the pixels may be off the scale.


class Comparison(Fold):
    def __init__(self, panel: Panel, plot: HistoryPlot, run_rivals: Callable[[], None]) -> None:
        super().__init__("Compare", "See a result beside its source, other runs, or the truth.")
        self._panel, self._viewer, self._image, self._plot = panel, panel.viewer, panel.image, plot
        self.truth = menu(
            "Truth", self._truths, "The clean image, if known. It only scores the result."
        )
        self.residual = tick_box(
            "Add the residual", "What was removed, over the noise. It should show no structure."
        )
        self.iterates = tick_box(
            "Keep the steps", "Up to 32 of the images on the way, as a stack to scrub through."
        )
        self.table = RunTable()
        self.before_after = BeforeAfter(panel, self.table)
        act = panel.job_button
        self.rivals = act(
            "DTGV vs TGV",
            "Restore along the fibres (DTGV), and with no direction (TGV).",
            run_rivals,
        )
        self.errors = act("Errors", "Show how far each run is from the truth.", self._add_errors)
        self.export = act("Export…", "Save the table as CSV.", self._export)
        self.clear = button("Clear", "Empty the table and the plot. Layers stay.", self._clear)
        self._form = form(self.truth)
        self.for_studies = column(self._form.native, row(self.rivals, self.iterates))
        """The controls that only a study of the methods needs. They are shown under Advanced."""
        buttons = row(self.residual, self.errors, self.export, self.clear)
        self.hold(self.before_after, self.table, buttons)
        self.hide()  # Until there is a run to compare.
        self._reopening = delay(self, self._take_saved_results)
        self._reopening.start(0)
        self.residual.clicked.connect(lambda: panel.attempt(self._add_residual))
        self._viewer.layers.events.inserted.connect(self._inserted)
        self._viewer.layers.events.removed.connect(self._removed)
        self.table.cellClicked.connect(self._show_chosen)
        self._viewer.layers.selection.events.active.connect(self._selected)
        self._image.changed.connect(self.image_changed)
        self.truth.changed.connect(lambda truth: self.errors.setVisible(truth != NONE))
        self.errors.hide()
        panel.watcher.busy.connect(self.clear.setDisabled)

    def _truths(self, _: Any) -> list[tuple[str, Any]]:
        choices: list[tuple[str, Any]] = [(NONE, NONE)]
        if self._image.value is not None and is_degraded(self._image.value):
            choices.append(("The original", REMEMBERED))
        return choices + [(f"Layer: {name}", layer) for name, layer in image_choices(self._viewer)]

    def image_changed(self) -> None:
        self.truth.reset_choices()
        self.truth.value = REMEMBERED if REMEMBERED in self.truth.choices else NONE

    def extras(self, part: Slices, layers: Sequence[Image]) -> Extras:
        truth = self._truth(part, layers)
        return Extras(truth, self.residual.isChecked(), self.iterates.isChecked())

    def _truth(self, part: Slices, layers: Sequence[Image] = ()) -> Any:
        if self.truth.value == NONE:
            return None
        image, remembered = self._image.value, self.truth.value == REMEMBERED
        truth = notes(image)["truth"] if remembered else picture_of(self.truth.value, "truth").light
        if remembered and layers[1:] and all(map(is_degraded, layers)):
            return np.stack([notes(each)["truth"][part or ...] for each in layers], axis=-1)
        return truth[part] if part and truth.shape == picture_of(image).light.shape else truth

    @property
    def next_number(self) -> int:
        return self.table.next_number

    def add(self, run: Run) -> None:
        if any(run.results == each.results for each in self.table.runs):
            self.table.forget(run.results[0])  # Its zarr was taken for a saved result as it opened.
        self.table.add(run._replace(number=self.next_number))
        self._count()
        if self.residual.isChecked() and run.residual is not None:
            self._show_residual(run, run.residual)

    def _count(self) -> None:
        count = len(self.table.runs)
        self.summarise(f"{count} run{'s' * (count > 1)}" if count else "")
        self.setVisible(count > 0)

    def _inserted(self, _event: Any) -> None:
        self._reopening.start(0)  # The other channels of its file are still to come.

    def _take_saved_results(self) -> None:
        for run in list(reopened_runs(self._viewer, self.table.runs, self.next_number)):
            self.add(run)
            if self._panel.job is None:
                self._panel.say(run.words)

    def _removed(self, event: Any) -> None:
        if any(event.value.unique_id in run.results for run in self.table.runs):
            self.table.forget(event.value.unique_id)
            self._count()

    def _add_residual(self) -> None:
        """Give the chosen run its residual, when that is asked for after it has ended."""
        run = self.table.chosen
        if not self.residual.isChecked() or run is None or self._panel.job is not None:
            return
        if run.residual is not None:
            self._show_residual(run, run.residual)
            return
        if run.stopped:
            raise Refusal(
                "bad_selection", "That run was stopped, so only the next one will get a residual."
            )
        sources, (_, part, axis, z_axis) = run.sources_in(self._viewer), run.subject
        own = picture_of(sources[0], "image", None if sources[1:] else axis, z_axis is not None)
        work = partial(residual, joined(sources, own).part(part), run.settings)
        self._panel.start(work, partial(self._found_residual, run), "Restoring again…")

    def _found_residual(self, run: Run, found: Array) -> None:
        self._show_residual(run, found)
        self._panel.say(run.words)

    def _show_residual(self, run: Run, found: Array) -> None:
        sources, part = run.sources_in(self._viewer), run.subject.part
        channels = run.settings.channels if sources[1:] else [run.settings]
        for source, own, settings in zip(
            sources, parted(found, len(sources)), channels, strict=True
        ):
            add_residual(self._viewer, source, own, part, settings=settings, residual=True)
            breathe()

    def plot_with(self, subject: Subject, number: int, name: str, curve: Curve) -> None:
        """Plot a run's curve among those of the last runs that can be compared with it."""
        earlier = [
            (run.number, model_name(run.settings), run.curve)
            for run in self.table.runs
            if 0 < number - run.number < len(COLOURS)
            and run.iterations
            and run.subject == subject
            and run.curve.kind == curve.kind
        ]
        self._plot.show_curves([*earlier, (number, name, curve)])

    def _clear(self) -> None:
        self.table.forget()
        self._count()
        self._plot.show_curves([])

    def _export(self) -> None:
        if not self.table.runs:
            raise Refusal("bad_selection", "The table is empty: press Restore first.")
        if path := file_to_write(self, "Export the runs", "runs.csv", "CSV (*.csv)"):
            self.table.export(path)
            self._panel.say(f"Saved {path.name}.")

    def _results(self, subject: Subject) -> list[tuple[Run, Image]]:
        """Return the layers that are still in the viewer."""
        runs = [run for run in self.table.runs if run.subject == subject]
        pairs = ((run, find_layer(self._viewer, each)) for run in runs for each in run.results)
        return [pair for pair in pairs if pair[1] is not None]

    def _show_chosen(self, number: int, _column: int) -> None:
        """Show the result of the run that was clicked, and hide whatever else was made of its
        image.
        """
        chosen, own = self.table.runs[number], []
        for run, layer in self._results(chosen.subject):
            layer.visible = run is chosen
            own += [layer] * layer.visible
        for layer in self._viewer.layers if own else ():
            is_extra = is_aid(layer) or "residual" in notes(layer)
            if is_extra and isinstance(layer, Image) and specimen(layer) in map(specimen, own):
                layer.visible = False
        if own:
            self._viewer.layers.selection.active = own[-1]
        if self._panel.job is None:
            self._panel.say(chosen.words)

    def _selected(self, event: Any) -> None:
        """Bring back the sentence and the warnings of a result when its layer is selected."""
        layer = event.value
        if layer is None or self._panel.job is not None:
            return
        rows = (n for n, run in enumerate(self.table.runs) if layer.unique_id in run.results)
        if (number := next(rows, None)) is not None:
            self.table.selectRow(number)
            self._panel.say(self.table.runs[number].words)

    def _add_errors(self) -> None:
        image = self._image.value
        runs = [
            run for run in self.table.runs if image and run.subject.layers == (image.unique_id,)
        ]
        if not runs or not (results := self._results(runs[-1].subject)):
            raise Refusal(
                "bad_selection",
                "This layer has no result of its own to compare: press Restore first.",
            )
        part = runs[-1].subject.part
        if (truth := self._truth(part)) is None:
            raise Refusal("bad_selection", "Errors need a truth. Without one, add the residual.")
        pictures = {
            f"error {run.number} {model_name(run.settings)}": picture_of(layer)
            for run, layer in results
        }
        work = partial(_errors, {"error": picture_of(image).part(part)} | pictures, truth)
        self._panel.start(work, partial(self._show_errors, image, part), "Comparing…")

    def _show_errors(
        self, image: Image, part: Slices, made: tuple[dict[str, Array], float]
    ) -> None:
        errors, top = made
        look = {"rgb": False, "colormap": "inferno", "contrast_limits": (0, top)}
        layers = []
        for name, error in errors.items():
            layers.append(add_aid(self._viewer, image, error, name, part, **look))
            breathe()
        self._viewer.layers.link_layers(layers, ("contrast_limits", "gamma", "colormap"))
        layers[-1].colorbar.visible = True
        self._panel.say(f"Added {len(layers)} error images, all from 0 to {top:.3g}.")


def _errors(
    pictures: dict[str, Picture], truth: Any
) -> Generator[None, None, tuple[dict[str, Array], float]]:
    """Return the absolute error of each picture, and the top of a scale for them.

    The first picture is the input, whose error may pass that top.
    """
    truth, errors = as_numbers(truth, "truth"), {}
    for name, picture in pictures.items():
        yield
        if picture.light.shape != truth.shape:
            raise Refusal(
                "bad_selection", f"The truth ({size(truth.shape)}) must have the image's shape."
            )
        error = np.abs(as_numbers(picture.light, "image") - truth, dtype=np.float32)
        errors[name] = error if picture.channel_axis is None else error.mean(picture.channel_axis)
    restored = [error[np.isfinite(error)] for error in list(errors.values())[1:]]
    tops = [np.quantile(error, 1 - _LARGEST_ERRORS) for error in restored if error.size]
    return errors, float(max(tops, default=0)) or 1
