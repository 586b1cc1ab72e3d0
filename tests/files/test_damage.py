"""A file of each format, cut short, emptied, or with a header that claims a vast size."""

import csv
import io
import json
import logging
import re
import shutil
import struct
import subprocess
import sys
import zlib

import h5py
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from formats import (
    IMARIS,
    planes,
    write_czi,
    write_deltavision,
    write_lif,
    write_metaseries,
    write_micro_manager,
    write_mrc,
    write_ome_set,
    write_scanimage,
    write_stk,
)
from reference import DATA, real_file

from napari_dtgv.files.read import read_picture

STACK = planes(5, rows=40, columns=48)
GREY = (STACK[0] // 2).astype(np.uint8)
VAST = 900_000


def tiff(data, **options):
    return lambda path: tifffile.imwrite(path, data, **options)


def copy_of(name):
    return lambda path: shutil.copyfile(real_file(name), path)


WRITERS = {
    "a.png": lambda path: iio.imwrite(path, GREY),
    "a.jpg": lambda path: iio.imwrite(path, np.tile(GREY, (3, 3))),
    "a.npy": lambda path: np.save(path, STACK),
    "plane.tif": tiff(GREY),
    "packed.tif": tiff(GREY, compression="zlib", metadata=None),
    "pages.tif": tiff(STACK, compression="lzw", metadata=None),
    "shaped.tif": tiff(STACK, truncate=True),
    "imagej.tif": tiff(STACK, imagej=True),
    "imagej_of_one_page.tif": tiff(STACK, imagej=True, truncate=True),
    "ome.tif": tiff(STACK, ome=True, compression="zlib"),
    "linked.ome.tif": lambda path: write_ome_set(
        path.parent, [{path.name: np.tile(STACK[0], (2, 2))}, {"other.x": STACK[1]}]
    ),
    "mm.ome.tif": lambda path: write_micro_manager(
        path, {(t, 0, 0, 0): plane for t, plane in enumerate(STACK)}, Frames=5
    ),
    "scanimage.tif": lambda path: write_scanimage(path, STACK, hChannels_channelSave=1),
    "metaseries.tif": lambda path: write_metaseries(path, STACK, *[{}] * 5),
    "a.ims": lambda path: shutil.copyfile(IMARIS / "gzip.ims", path),
    "a.dv": lambda path: write_deltavision(path, STACK, "z"),
    "a.mrc": lambda path: write_mrc(path, STACK),
    "a.stk": lambda path: write_stk(path, STACK, 1, 1),
    "a.lif": lambda path: write_lif(path, [("a", "ZYX", STACK)]),
    "a.czi": lambda path: write_czi(path, [(p, {"plane": {"Z": z}}) for z, p in enumerate(STACK)]),
}
REAL = {
    name: copy_of(name)
    for name in (
        *("nikon_tzc.nd2", "zeiss_two_scenes.czi", "leica_xz.lif", "zeiss_16bit.lsm"),
        *("scanimage_time.tif", "micro_manager_two_positions.ome.tif"),
    )
}


@pytest.fixture
def silenced_loggers():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


@pytest.mark.usefixtures("either_way", "silenced_loggers")
@pytest.mark.parametrize("name", WRITERS | REAL)
def test_a_file_cut_short_is_named(tmp_path, name):
    (WRITERS | REAL)[name](path := tmp_path / name)
    whole = path.read_bytes()
    for kept in (0, 0.002, 0.02, 0.3, 0.5, 0.7, 0.8):
        path.write_bytes(whole[: int(kept * len(whole))])
        with pytest.raises(ValueError, match=f"Cannot read .*{name}"):
            read_picture(path, series=0)


def with_vast_header(path):
    raw = bytearray(path.read_bytes())
    if raw[:2] in (b"II", b"MM"):
        with tifffile.TiffFile(path) as file:
            for tag in filter(None, map(file.pages.first.tags.get, (256, 257, 278))):
                # As a LONG, whatever it was.
                struct.pack_into(file.byteorder + "H", raw, tag.offset + 2, 4)
                struct.pack_into(file.byteorder + "I", raw, tag.valueoffset, VAST)
    elif path.suffix == ".czi":
        raw = re.sub(rb"(?s)([XY]\0{3}.{4}).{4}(.{4}).{4}", _vast_dimension, raw)
    elif path.suffix == ".nd2":
        for name in ("uiWidth", "uiHeight"):
            key = f"{name}\0".encode("utf-16-le")
            raw = re.sub(b"(?s)" + key + b".{4}", key + struct.pack("<I", VAST), raw)
    elif path.suffix == ".lif":
        xml = raw[13 : 13 + 2 * struct.unpack_from("<I", raw, 9)[0]].decode("utf-16-le")
        vast = re.sub(r'NumberOfElements="\d+"', f'NumberOfElements="{VAST}"', xml)
        head = struct.pack("<IIBI", 0x70, 2 * len(vast) + 5, 0x2A, len(vast))
        raw = head + vast.encode("utf-16-le") + raw[13 + 2 * len(xml) :]
    elif path.suffix in (".dv", ".mrc"):
        struct.pack_into("<ii", raw, 0, VAST, VAST)
    elif path.suffix == ".ims":
        with h5py.File(changed := io.BytesIO(raw), "r+") as file:
            file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"].attrs["ImageSizeX"] = str(VAST)
        raw = changed.getvalue()
    elif path.suffix == ".npy":
        raw = raw.replace(b"(5, 40, 48), }        ", b"(5, 900000, 900000), }")
    elif path.suffix == ".png":
        raw[16:24] = struct.pack(">II", VAST, VAST)
        raw[29:33] = struct.pack(">I", zlib.crc32(raw[12:29]))
    else:
        start = raw.index(b"\xff\xc0") + 5
        raw[start : start + 4] = b"\xff\x00\xff\x00"
    assert raw != path.read_bytes()
    path.write_bytes(raw)


def _vast_dimension(match):
    return match[1] + struct.pack("<i", VAST) + match[2] + struct.pack("<i", VAST)


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
from napari_dtgv.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere memory cannot be capped")
def test_vast_headers_are_named_under_a_cap_on_memory_and_the_batch_carries_on(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name, write in (WRITERS | REAL if DATA.exists() else WRITERS).items():
        write(folder / name)
        with_vast_header(folder / name)
    for name, side in [("wide.zarr", 10**7), ("wider.zarr", 10**12)]:
        zarr.create_array(folder / name, data=GREY, chunks=(16, 16))
        about = json.loads((header := folder / name / "zarr.json").read_text())
        header.write_text(json.dumps(about | {"shape": [side, side]}))
    for axis in "XT":
        tifffile.imwrite(path := folder / f"{axis}.ome.tif", STACK, metadata={"axes": "TYX"})
        xml = re.sub(f'Size{axis}="\\d+"', f'Size{axis}="2000000000"', tifffile.tiffcomment(path))
        tifffile.tiffcomment(path, xml.encode())
    tifffile.imwrite(folder / "zz_good.tif", STACK[0])

    command = "restore", folder, "-o", tmp_path / "out", "--model", "tv", "--fidelity", "9"
    run = subprocess.run([sys.executable, "-c", CAPPED, *command], capture_output=True, text=True)
    assert run.returncode == 1, run.stderr
    with (tmp_path / "out/summary.csv").open() as file:
        *bad, good = csv.DictReader(file)
    assert good["status"] == "ok"
    for path in set(folder.iterdir()) - {folder / "zz_good.tif", folder / "other.x"}:
        own = [row["status"] for row in bad if row["file"].startswith(str(path))]
        assert own
        assert all(status.startswith(f"failed: Cannot read {path}: it") for status in own)
