"""The strips or tiles of a TIFF as a zarr array, which reads only those that are asked for."""

from typing import Any

import zarr
from zarr.storage import MemoryStore, WrapperStore


class _InRanges(WrapperStore[Any]):
    """A store that gives parts of chunks, which zarr asks for from 3.5 on and tifffile refuses."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await self._store.get(key, prototype)
        if chunk is None or byte_range is None:
            return chunk
        return await MemoryStore({key: chunk}).get(key, prototype, byte_range)


def as_zarr(series: Any) -> Any:
    return zarr.open(_InRanges(series.aszarr(level=0)), mode="r")
