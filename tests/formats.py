"""Small files in the microscopes' formats, written from their specifications."""

import json
import struct
import uuid
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import mrc
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr

from napari_dtgv.core.picture import Picture
from napari_dtgv.files.write import write_picture

IMARIS = Path(__file__).parent / "files" / "imaris"

_OME = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def planes(*leading, rows=24, columns=32):
    """Noisy 16-bit planes, each with a level of its own."""
    levels = 200 * np.arange(1, np.prod(leading, dtype=int) + 1).reshape(*leading, 1, 1)
    return np.random.default_rng(0).poisson(levels, (*leading, rows, columns)).astype(np.uint16)


def write_micro_manager(path, taken, **summary):
    """`taken` has a plane for each (time, slice, channel, position)."""
    plan = {"MicroManagerVersion": "2.0.3", "Prefix": "run", "Frames": 1, "Positions": 1}
    text = json.dumps(plan | summary).encode()
    text += b" " * (len(text) % 2)
    note, at, body, index = b'{"PixelSizeUm": 0.11}\0', 40 + len(text), b"", []
    for number, ((time, depth, channel, position), plane) in enumerate(taken.items(), 1):
        (rows, columns), start = plane.shape, at + 2 + 12 * 9 + 4
        tags = {256: columns, 257: rows, 258: 16, 259: 1, 262: 1, 273: start, 278: rows}
        entries = [(code, 4, 1, value) for code, value in (tags | {279: plane.nbytes}).items()]
        entries.append((51123, 2, len(note), start + plane.nbytes))
        index.append((channel, depth, time, position, at))
        at = start + plane.nbytes + len(note)
        body += struct.pack("<H" + "HHII" * 9, 9, *np.ravel(entries))
        body += struct.pack("<I", at * (number < len(taken))) + plane.tobytes() + note
    end = np.array([3453623, len(index), *np.ravel(index)], "<u4").tobytes()
    marks = 54773648, at, 483765892, 0, 99384722, 0, 2355492, len(text)
    path.write_bytes(b"II*\0" + struct.pack("<9I", 40 + len(text), *marks) + text + body + end)


def write_ome_set(folder, images, companion=None, **options):
    """Linked OME-TIFFs. Each image has a plane, which is a time point, for each file's name."""

    def urn(name):
        return uuid.uuid5(uuid.NAMESPACE_URL, f"{folder}/{name}").urn

    root = Element("OME", xmlns=_OME)
    for number, image in enumerate(images):
        rows, columns = next(iter(image.values())).shape
        sizes = {"X": columns, "Y": rows, "Z": 1, "C": 1, "T": len(image)}
        about = {f"Size{axis}": str(n) for axis, n in sizes.items()} | {"Type": "uint16"}
        about |= {"DimensionOrder": "XYZCT", "PhysicalSizeX": f"0.{number + 1}"}
        pixels = SubElement(SubElement(root, "Image", Name=f"well {number}"), "Pixels", about)
        for time, name in enumerate(image):
            data = SubElement(pixels, "TiffData", FirstT=str(time), IFD="0", PlaneCount="1")
            SubElement(data, "UUID", FileName=name).text = urn(name)
    if companion:
        (folder / companion).write_bytes(tostring(root))
        root = Element("OME", xmlns=_OME)
        SubElement(root, "BinaryOnly", MetadataFile=companion, UUID=urn(companion))
    for name, plane in (pair for image in images for pair in image.items()):
        root.set("UUID", urn(name))
        xml = b'<?xml version="1.0"?>' + tostring(root)
        tifffile.imwrite(folder / name, plane, description=xml, metadata=None, **options)


def write_scanimage(path, pages, **settings):
    text = "\n".join(f"SI.{key.replace('_', '.')} = {value}" for key, value in settings.items())
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        for number, page in enumerate(pages, 1):
            about = {"software": text, "description": f"frameNumbers = {number}", "metadata": None}
            file.write(page, contiguous=False, **about)


def write_metaseries(path, pages, *own):
    """`own` has further properties for each page."""
    shared = {"spatial-calibration-state": "on", "spatial-calibration-units": "um", "_MagNA_": 0.75}
    shared |= {"spatial-calibration-x": 0.32, "spatial-calibration-y": 0.32, "wavelength": 447.0}
    with tifffile.TiffWriter(path) as file:
        for page, more in zip(pages, own, strict=True):
            info = SubElement(root := Element("MetaData"), "PlaneInfo")
            for key, value in (shared | more).items():
                kind = {"state": "bool", "local": "time"}.get(key.split("-")[-1], "string")
                kind = "float" if isinstance(value, float) else kind
                SubElement(info, "prop", id=key, type=kind, value=str(value))
            file.write(page, description=tostring(root), software="MetaSeries", metadata=None)


def write_stk(path, stack, z_step, seconds):
    """Its one page stands for all planes. The pixels are 0.125 µm wide."""
    count, rows, columns = stack.shape
    times = [
        (int(1000 * z_step), 1000, 2460000, 1000 * seconds * n, 2460000, 0) for n in range(count)
    ]
    uic2 = 8 + stack.nbytes
    extra = np.array(times, "<u4").tobytes()
    size, unit, uic1 = (uic2 + len(extra) + offset for offset in (0, 8, 16))
    extra += struct.pack("<III4s8I", 1, 8, 3, b"um", 3, 1, 4, size, 5, size, 6, unit)
    tags = {
        256: columns,
        257: rows,
        258: 16,
        259: 1,
        262: 1,
        273: 8,
        278: rows,
        279: stack[0].nbytes,
    }
    entries = [(code, 4, 1, value) for code, value in tags.items()]
    entries += [(33628, 4, 4, uic1), (33629, 5, count, uic2)]
    page = struct.pack("<H" + "HHII" * len(entries) + "I", len(entries), *np.ravel(entries), 0)
    path.write_bytes(
        b"II*\0" + struct.pack("<I", uic2 + len(extra)) + stack.tobytes() + extra + page
    )


def write_lif(path, images):
    """Each image is its name, its axes as liffile calls them, its pixels, and any attachment.

    A step is 0.2 µm in space, 3 s in time, and 10 nm from 500 nm on in wavelength.
    """
    ids = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "M": 10}
    elements, blocks = "", b""
    for number, (name, axes, data, *attachment) in enumerate(images):
        strides, channels, dimensions = dict(zip(axes, data.strides, strict=True)), "", ""
        own = next((axis for axis in "CS" if axis in axes), None)
        for n in range(data.shape[axes.index(own)] if own else 1):
            channels += (
                f'<ChannelDescription DataType="0" ChannelTag="{3 - n if own == "S" else 0}" '
                f'Resolution="{8 * data.itemsize}" NameOfMeasuredQuantity="" Min="0" Max="255" '
                f'Unit="" LUTName="{("Green", "Red", "Blue")[n]}" IsLUTInverted="0" '
                f'BytesInc="{n * strides.get(own, 0)}" BitInc="0"/>'
            )
        for axis in (axis for axis in axes if axis in ids):
            count, step = data.shape[axes.index(axis)], {"T": 3, "λ": 1e-8}.get(axis, 2e-7)
            dimensions += (
                f'<DimensionDescription DimID="{ids[axis]}" NumberOfElements="{count}" '
                f'Origin="5e-7" Length="{step * (count - 1)}" Unit="{"s" if axis == "T" else "m"}" '
                f'BitInc="0" BytesInc="{strides[axis]}"/>'
            )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{''.join(attachment)}</Image>"
            f'</Data><Memory Size="{data.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
        )
        label = f"MemBlock_{number}".encode("utf-16-le")
        head = struct.pack(
            "<IIBQBI", 0x70, 14 + len(label), 0x2A, data.nbytes, 0x2A, len(label) // 2
        )
        blocks += head + label + data.tobytes()
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="all"><Data/><Children>{elements}'
        "</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml + blocks)


def write_czi(path, blocks, compression=None, **metadata):
    """By Zeiss's own library. Each block is its pixels, and the arguments that place it."""
    czi = pytest.importorskip("pylibCZIrw.czi", reason="it has no wheels for this Python")
    with czi.create_czi(str(path), compression_options=compression) as file:
        for data, place in blocks:
            file.write(np.ascontiguousarray(np.atleast_3d(data)), **place)
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=3e-7, **metadata)


def write_czi_of_mode(path, phases, channel_type, mode):
    """A CZI with a plane for each place along H, and a channel of this type and mode."""
    write_czi(path, [(plane, {"plane": {"T": n}}) for n, plane in enumerate(phases)])
    whole = path.read_bytes()
    for n in range(len(phases)):  # Zeiss's library writes no H, so its T is renamed.
        whole = whole.replace(*(struct.pack("<4sii", axis, n, 1) for axis in (b"T", b"H")))
    old = whole[whole.index(b"<ImageDocument") : whole.index(b"</ImageDocument>")]
    channel = f"<ChannelType>{channel_type}</ChannelType><AcquisitionMode>{mode}</AcquisitionMode>"
    new = (
        "<ImageDocument><Metadata><Information><Image><Dimensions><Channels>"
        f"<Channel>{channel}</Channel></Channels></Dimensions></Image></Information></Metadata>"
    )
    path.write_bytes(whole.replace(old, new.encode().ljust(len(old))))


def write_ome_channels(path, *channels, na=1.3, **objective):
    """An OME-TIFF z stack with voxels of 250 × 80 × 80 nm. Each channel is its XML attributes."""
    data, root = planes(len(channels), 3, rows=48, columns=48), Element("OME", xmlns=_OME)
    lens = {"ID": "Objective:0", "LensNA": str(na)}
    SubElement(SubElement(root, "Instrument", ID="Instrument:0"), "Objective", lens | objective)
    about = {f"Size{axis}": str(n) for axis, n in zip("TCZYX", (1, *data.shape), strict=True)}
    about |= {"PhysicalSizeX": "0.08", "PhysicalSizeY": "0.08", "PhysicalSizeZ": "0.25"}
    image = SubElement(root, "Image", ID="Image:0")
    pixels = SubElement(image, "Pixels", about, DimensionOrder="XYZCT", Type="uint16")
    for channel in channels:
        SubElement(pixels, "Channel", {key: str(value) for key, value in channel.items()})
    SubElement(pixels, "TiffData")
    xml = b'<?xml version="1.0"?>' + tostring(root)
    tifffile.imwrite(path, data, description=xml, metadata=None, photometric="minisblack")


def write_deltavision(path, data, order, **header):
    """By the writer of Priism's format. `order` has t, z and w (channel) for the leading axes."""
    sizes = {"dx": 0.08, "dy": 0.08, "dz": 0.2}
    mrc.save(data.reshape(-1, *data.shape[-2:]), str(path), zAxisOrder="z", metadata=sizes | header)
    counts = dict(zip(order, data.shape, strict=False))
    file = mrc.Mrc2(str(path), "r+")  # It saves no five axes at once.
    file.hdr.NumTimes, file.hdr.NumWaves = counts.get("t", 0), counts.get("w", 0)
    file.hdr.ImgSequence = {"tzw": 1, "twz": 2}.get(order, 0)
    file.writeHeader()
    file.close()


def write_mrc(path, data):
    """By the library of the format's keepers, CCP-EM. A voxel is 4 × 5 × 6 Å."""
    mrcfile.write(path, data, overwrite=True, voxel_size=(4, 5, 6))


def write_softworx(path, count, stages=0, title=b"", **fields):
    """A DeltaVision file as softWoRx lays it out. Each plane is filled with its own number."""
    header, records = bytearray(1024), np.zeros((count, 8 + 32), "<f4")
    struct.pack_into("<10i3f", header, 0, 8, 8, count, 6, 0, 0, 0, 1, 1, 1, 0.1, 0.1, 0.2)
    struct.pack_into("<ih", header, 92, records.nbytes, -16224)
    struct.pack_into("<2h", header, 128, 8, 32)
    struct.pack_into("<80s", header, 224, title)
    places = {"kind": 160, "lens": 162, "times": 180, "sequence": 182, "channels": 196}
    places |= {"first_light": 198, "sixth_light": 676, "many_times": 852, "panels": 880}
    for name, value in fields.items():
        struct.pack_into("<H", header, places[name], value)
    records[:, 8 + 1], records[:, 8 + 2], records[:, 8 + 3] = range(count), stages, 10
    pixels = np.repeat(np.arange(count, dtype="<u2"), 64)
    path.write_bytes(bytes(header) + records.tobytes() + pixels.tobytes())


def write_plate(path, wells, fields=2):
    """An OME-Zarr plate whose wells, such as "B/3", each hold so many fields."""
    plate = zarr.open_group(path, mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": each} for each in wells]}
    for well in wells:
        images = [{"path": str(n)} for n in range(fields)]
        plate.create_group(well).attrs["well"] = {"images": images}
        for number in range(fields):
            write_picture(field := path / well / f"{number}.zarr", planes(), Picture(planes()))
            field.rename(field.with_suffix(""))
