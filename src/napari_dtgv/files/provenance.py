"""Settings as JSON, in a file of their own or inside a result. Loading them never runs code."""

import base64
import json
import math
import os
import zlib
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from napari_dtgv.core.angle_map import StoredArray
from napari_dtgv.core.notices import Notice, Refusal
from napari_dtgv.core.revisions import Revisions
from napari_dtgv.files.migration import from_format, guessed_revisions
from napari_dtgv.finish import Finish
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.microscope import Microscope
from napari_dtgv.optics.psf import Psf
from napari_dtgv.settings import Settings

FORMAT_VERSION = 4

_FORMAT = "napari-dtgv"
_KEYS = {"format", "format_version", "version", "settings", "source", "series", "optics"}
_KEYS |= {"request", "content", "location"}  # Digests, by which a job knows its own result.
_KEYS |= {"warnings"}
_WARNING_FIELDS = {"kind": str, "finding": str, "remedy": str, "channel": int | None}
# The fields that formats 3 and 4 added, each with the values at which it has no effect.
_UNUSED: dict[str, tuple[Any, ...]] = {"corrections": (None, False), "psf_fits": (True,)}
_UNUSED |= dict.fromkeys(
    ["light_kept", "microscope", "fitted_microscope", "flat", "dark", "no_light"], (None,)
)
_UNUSED |= dict.fromkeys(["haze_share", "brightness", "stripes"], (None,)) | {
    "floor_estimated": (False,)
}
_UNUSED |= {"forced": ([], ())}
_NEWER_IN_FINISH = "spares_bright", "second_share", "second_fidelity", "second_brightness"
_LARGEST_FILE = 2**30  # In bytes. A larger file is taken for something other than settings.
_LARGEST_LISTED = 64**2  # A PSF of more values is stored compressed.


def save_settings(settings: Settings, path: str | os.PathLike[str]) -> None:
    """Write the settings as JSON, in place of any file of that name."""
    from napari_dtgv.files.replacing import written_whole  # The formats are slow to load.

    if not isinstance(settings, Settings):
        raise Refusal(
            "bad_settings", f"settings must be those of a result, not a {type(settings).__name__}."
        )
    if Path(path).is_dir():
        raise Refusal("bad_settings", f"{path} is a folder: give the name of a file.")
    with written_whole(Path(path)) as partial:
        partial.write_text(to_json(settings, indent=2) + "\n")


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """Read the settings of a JSON file, or of a restored image."""
    from napari_dtgv.files.read import Source, reader_of

    path = Path(path)
    text: str | bytes | None = None
    if reader_of(path):
        text = Source(path).picture(0).provenance
    elif path.stat().st_size < _LARGEST_FILE:
        text = path.read_bytes()
    if text is None:
        raise Refusal(
            "bad_settings", f"{path} holds no settings: it was not restored by napari-dtgv."
        )
    try:
        return from_json(text)
    except ValueError as error:
        raise Refusal("bad_settings", f"Cannot load settings from {path}. {error}") from None


def to_json(settings: Settings, indent: int | None = None, **more: Any) -> str:
    """Write settings as ASCII JSON. `more` says how a result was made: see docs/files.md."""
    head = {"format": _FORMAT, "format_version": FORMAT_VERSION, "version": version("napari-dtgv")}
    return json.dumps(head | more | {"settings": _plain(settings)}, indent=indent)


def as_request(settings: Settings) -> str:
    """Write settings as the text whose digest marks a job. It is the same in every release."""
    head = {"format": _FORMAT, "format_version": 2, "version": "0.2.0"}
    return json.dumps(head | {"settings": _as_format_2(settings)})


def _as_format_2(settings: Settings) -> dict[str, Any]:
    """Write settings without each field that format 2 lacked, where that field changes nothing."""
    stored = _plain(settings.replace(channels=()))
    del stored["chosen"], stored["fidelities"]
    revisions = settings.revisions and settings.revisions.replace(corrections=1)
    if revisions in (None, guessed_revisions(settings)):
        del stored["revisions"]
    if finish := stored["finish"]:
        stored["finish"] = {k: v for k, v in finish.items() if v or k not in _NEWER_IN_FINISH}
    kept = {k: v for k, v in stored.items() if k not in _UNUSED or v not in _UNUSED[k]}
    return kept | {"channels": list(map(_as_format_2, settings.channels))}


def with_warnings(provenance: str, warnings: Iterable[Notice]) -> str:
    """Return the JSON of a result with its warnings in it, if it has any."""
    document, stored = json.loads(provenance), stored_warnings(warnings)
    if not stored:
        return provenance
    return json.dumps(document | {"warnings": stored})


def stored_warnings(warnings: Iterable[Notice]) -> list[dict[str, Any]]:
    return [{name: getattr(each, name) for name in _WARNING_FIELDS} for each in warnings]


def warnings_of(provenance: str) -> tuple[Notice, ...]:
    """Read the warnings from the JSON of a result."""
    return warnings_from(json.loads(provenance).get("warnings", []))


def warnings_from(stored: Any) -> tuple[Notice, ...]:
    """Read warnings as `stored_warnings` lists them."""

    def is_sound(entry: Any) -> bool:
        has_fields = isinstance(entry, dict) and entry.keys() >= {"kind", "finding"}
        return has_fields and all(
            isinstance(value, _WARNING_FIELDS.get(name, ())) for name, value in entry.items()
        )

    if not isinstance(stored, list) or not all(map(is_sound, stored)):
        raise Refusal(
            "bad_settings",
            'Its "warnings" must be a list of objects with a "kind" and a "finding".',
        )
    return tuple(Notice(**each) for each in stored)


def from_json(text: str | bytes) -> Settings:
    """Read settings from JSON, which as bytes may be UTF-8, UTF-16 or UTF-32."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise Refusal("bad_settings", f"It is not JSON: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise Refusal("bad_settings", f'It lacks "format": "{_FORMAT}".')
    found: Any = document.get("format_version")
    if found not in range(1, FORMAT_VERSION + 1):
        raise Refusal(
            "bad_settings",
            f"Its format_version is {found!r}, and this napari-dtgv reads up to "
            f"{FORMAT_VERSION}: a newer one may read it.",
        )
    if unknown := sorted(document.keys() - _KEYS):
        raise Refusal("bad_settings", f"It has the unknown key {unknown[0]!r}.")
    warnings_from(document.get("warnings", []))
    return from_format(_settings(document.get("settings")), found)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise Refusal("bad_settings", f"It has the key {max(keys, key=keys.count)!r} twice.")
    return dict(pairs)


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return {name: _plain(each) for name, each in value}
    if isinstance(value, Psf) and value.values.size <= _LARGEST_LISTED:
        return value.values.tolist()
    if isinstance(value, StoredArray | Psf):
        array = np.asarray(value)
        stored = array.astype(array.dtype.newbyteorder("<")).tobytes()
        packed = base64.b64encode(zlib.compress(stored))
        return {"shape": list(array.shape), f"{array.dtype.name}_zlib_base64": packed.decode()}
    return [_plain(each) for each in value] if isinstance(value, tuple) else value


def _settings(stored: Any) -> Settings:
    if not isinstance(stored, dict) or not isinstance(stored.get("channels", []), list):
        raise Refusal(
            "bad_settings", 'Its "settings" must be an object, and their "channels" a list.'
        )
    models: dict[str, type[BaseModel]] = {"camera": Camera, "finish": Finish}
    models |= {"microscope": Microscope, "fitted_microscope": Microscope, "revisions": Revisions}
    for key, model in (models | {"": Settings}).items():
        part = stored.get(key) if key else stored
        known = model.model_fields.keys()
        if isinstance(part, dict) and (unknown := sorted(part.keys() - known)):
            raise Refusal("bad_settings", f"There is no setting named {unknown[0]!r}.")
    values: dict[str, Any] = stored | {
        "channels": [_settings(each) for each in stored.get("channels", [])]
    }
    arrays = [("angle", "<f4", "array of angles"), ("psf", "<f8", "PSF")]
    for key, dtype, name in [*arrays, ("flat", "<f4", "flat field"), ("dark", "<f4", "dark frame")]:
        if isinstance(stored.get(key), dict):
            values[key] = _unpacked(stored[key], np.dtype(dtype), name)
    try:
        return Settings(**values)
    except TypeError:  # A microscope is made by a call, which lacks an argument.
        raise Refusal("bad_settings", "Its microscope is incomplete.") from None


def _unpacked(stored: dict[str, Any], dtype: np.dtype, name: str) -> Any:
    try:
        shape = [int(side) for side in stored["shape"]]
        packed = base64.b64decode(stored[f"{dtype.name}_zlib_base64"])
        values = zlib.decompressobj().decompress(packed, dtype.itemsize * math.prod(shape) or 1)
        return np.frombuffer(values, dtype).reshape(shape)
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error):
        raise Refusal("bad_settings", f"Its {name} is damaged.") from None
