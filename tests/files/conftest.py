import pytest


@pytest.fixture(params=["at once", "lazily"])
def either_way(request, monkeypatch):
    if request.param == "lazily":
        for module in ("tiff", "read"):
            monkeypatch.setattr(f"napari_dtgv.files.{module}.LARGEST_EAGER", 0)
