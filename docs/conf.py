"""Sphinx's settings for the site that `build_site.py` makes."""

from typing import Any

from sphinx.ext.napoleon import GoogleDocstring

import napari_dtgv

project, release = "napari-dtgv", napari_dtgv.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc"]
nb_execution_timeout, nb_execution_raise_on_error = 600, True
myst_heading_anchors = 4
default_role = "code"  # The docstrings mark code as Markdown does.

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "inherited-members": "BaseModel, tuple, BaseException",  # These classes' own are left out.
    "exclude-members": "model_config",
}

html_theme = "furo"
html_show_copyright = html_copy_source = False


def list_arguments(
    _app: Any, kind: str, _name: str, _value: Any, _options: Any, lines: list[str]
) -> None:
    """Lay out a function's "Args:". Sphinx's extension would take a field's colon for a type."""
    if kind in ("function", "method"):
        lines[:] = GoogleDocstring(lines).lines()


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", list_arguments)
