"""The numerical machinery that every model shares. It knows no model."""

import threading

compiling = threading.Event()
"""This event is set while numba compiles. It is here so that asking does not load numba."""
