"""An error has a kind, as a warning has."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pytest

import napari_dtgv as nd

IMAGE = np.ones((16, 16))


@pytest.mark.parametrize(
    ("call", "kind"),
    [
        (lambda _: nd.restore(IMAGE, strength=-1), "bad_argument"),
        (lambda _: nd.restore(IMAGE, np.zeros((3, 3))), "bad_psf"),
        (lambda _: nd.restore(np.ones(5)), "bad_image"),
        (lambda folder: nd.restore_file(folder / "a.tif", folder / "b.tif"), "unreadable_file"),
        (lambda folder: nd.load_settings(folder / "a.json"), "bad_settings"),
    ],
)
def test_bad_input_is_a_value_error_with_a_kind_that_survives_a_cluster(call, kind, tmp_path):
    (tmp_path / "a.json").write_text("{}")
    with pytest.raises(ValueError, match=r"\w") as raised:
        call(tmp_path)
    sent = pickle.loads(pickle.dumps(raised.value))
    assert (raised.value.kind, sent.kind, str(sent)) == (kind, kind, str(raised.value))


def test_a_file_whose_name_is_a_word_of_the_message_is_still_named(tmp_path):
    with (source := tmp_path / "e").open("wb") as file:
        np.save(file, IMAGE)
    with pytest.raises(ValueError, match="strength must be") as raised:
        nd.restore_file(source, tmp_path / "b.tif", strength=-1)
    assert str(raised.value).startswith(f"{source}: ")


def test_the_package_raises_no_value_error_without_a_kind():
    for path in Path(nd.__file__).parent.rglob("*.py"):
        calls = (each for each in ast.walk(ast.parse(path.read_bytes())) if type(each) is ast.Call)
        assert "ValueError" not in [getattr(each.func, "id", "") for each in calls], path
