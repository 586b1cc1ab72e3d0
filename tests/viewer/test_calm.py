"""What Restore says and shows on a user's own file, and what it keeps out of sight."""

import numpy as np
from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QAbstractButton
from scenes import mesh, recorded

from napari_dtgv.core.notices import Notice, Remedy
from napari_dtgv.viewer.restore.said import said


def test_only_the_gravest_warning_is_in_view_and_each_is_said_once():
    notices = [
        Notice("flicker", "Flicker was corrected.", Remedy.NO_CORRECTIONS),
        *(Notice("saturated", "It is saturated.", channel=n) for n in range(3)),
        Notice("psf_too_wide", "It is too wide.", Remedy.ESTIMATE_PSF),
    ]
    words = said("Done.", "Numbers.", notices)
    assert words == "Done.\n2 warnings. The gravest: It is too wide."
    assert words.details.count("Flicker was corrected") == 1
    assert "Warning: It is saturated. (Channels 1, 2, 3)" in words.details
    assert "too wide" not in words.details
    assert said("Done.", "", notices[:1]) == "Done."


def test_a_warning_has_a_button_for_its_remedy_and_no_notification(viewer, dock, press, sample):
    viewer.add_image(sample.image)
    restore = dock("Restore")
    restore.psf.kind.value, restore.psf.size.value = "Gaussian", 6
    press(restore)
    assert "too wide" in restore.status.text()
    assert not notification_manager.records
    press(restore, restore.status.remedy)
    assert restore.psf.kind.value == "Estimate from the image"
    assert "too wide" not in restore.status.text()
    assert restore.status.remedy.isHidden()


def test_without_a_truth_the_plot_ends_in_the_band_of_noise(viewer, dock, press):
    viewer.add_image(recorded(20 + 50 * mesh(96, 20)))
    press(restore := dock("Restore"))
    (curve,), (low, high) = restore.plot.curves.values(), restore.plot.band.getRegion()
    assert low < curve.yData[-1] < high
    assert f"{curve.yData[-1]:.2f} times the noise, as when only noise" in restore.status.text()
    assert restore.plot.finishes.getData()[1].tolist() == [curve.yData[-1]]


def test_what_no_ordinary_job_needs_is_out_of_sight(viewer, dock, press, qtbot):
    viewer.add_image(recorded(20 + 50 * mesh(64, 20)))
    restore = dock("Restore")
    restore.status.details.setChecked(False)
    qtbot.waitUntil(restore.isVisible)

    def in_view(holder):
        return [each.text() for each in holder.findChildren(QAbstractButton) if each.isVisible()]

    assert in_view(restore) == ["Live preview", "A whole folder", "Advanced", "Restore"]
    press(restore)
    restore.comparison.heading.click()
    assert sorted(in_view(restore.comparison.body)) == [
        "Add the residual", "Clear", "Curtain", "Export…", "Figure…", "Inset", "Profile",
    ]  # fmt: skip
    assert (restore.plots.tabBar().isVisible(), restore.plot.isVisible()) == (False, True)
    restore.status.details.click()
    restore.options.advanced.heading.click()
    assert restore.plots.tabBar().isVisible()
    assert {"DTGV vs TGV", "Keep the steps"} <= set(in_view(restore.options.advanced))
    assert restore.comparison.truth.native.isVisible()


def test_the_summary_of_round_cells_speaks_of_no_fibres(viewer, dock, press):
    rows, columns = np.indices((96, 96)) % 32 - 16
    viewer.add_image(recorded(20 + 80.0 * (np.hypot(rows, columns) < 10)))
    press(restore := dock("Restore"))
    assert restore.status.text().startswith("Removed noise")
    assert "fibres" not in restore.status.text()


def test_controls_that_have_nothing_to_act_on_are_off_or_absent(viewer, dock):
    first = viewer.add_image(np.ones((5, 40, 40)))
    restore, table = dock("Restore"), dock("Direction").alignment
    restore.inputs.across_time.value = True
    viewer.add_image(np.ones((6, 40, 40)))
    assert not restore.inputs.across_time.value
    assert restore.comparison.errors.isHidden()
    assert table.bands.native.isHidden()
    restore.comparison.truth.value = first
    table.outline.value = viewer.add_labels(np.ones((40, 40), int))
    assert not restore.comparison.errors.isHidden()
    assert not table.bands.native.isHidden()
