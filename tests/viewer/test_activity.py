from napari.utils import progress
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication, QLabel

from napari_dtgv.viewer.activity import Activity


def test_a_job_leaves_the_spinner_of_other_work_turning_at_its_own_speed(viewer, qtbot):
    window = viewer.window._qt_window
    spinner = window.statusBar()._activity_item._inProgressIndicator
    activity = Activity(window)
    activity.begin("Restoring")
    qtbot.waitUntil(lambda: len(progress._all_instances) == 1)
    assert not spinner.isVisible()  # It would take a core from the job.
    with progress(total=10):
        assert spinner.isVisible()
    activity.end()
    # napari hides its spinner when it gets round to deleting a closed bar.
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    with progress(total=10):
        activity.begin("Restoring")
        qtbot.waitUntil(lambda: len(progress._all_instances) == 2)
        assert spinner.isVisible()
        assert {each.movie().speed() for each in window.findChildren(QLabel) if each.movie()} == {
            100
        }
        activity.end()
