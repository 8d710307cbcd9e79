"""ImageJ's and OME's descriptions of a TIFF, which also hold its size and that of its pixels."""

import math
from typing import Any
from xml.etree import ElementTree

from imreg.files.tables.units import MICROMETRES

Size = tuple[float, float]

# Keys to drop: tifffile writes them anew, or they describe pages that are left out or places in the old grid.
_IMAGEJ_STALE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "unit", "yunit"}
_IMAGEJ_STALE |= {"order", "xorigin", "yorigin", "ROI", "Overlays"}
_OME_STALE = "UUID", "PhysicalSizeX", "PhysicalSizeY", "PositionX", "PositionY"


def pixel_size(imagej: dict[str, Any] | None, ome: str | None, resolution: Size) -> Size | None:
    """The size of a pixel in micrometres, if the ImageJ or the OME description gives it."""
    try:
        if ome and (pixels := ElementTree.fromstring(ome).find(".//{*}Pixels")) is not None:
            across, down = (
                float(pixels.attrib[name]) * MICROMETRES[pixels.get(f"{name}Unit", "µm")]
                for name in ("PhysicalSizeX", "PhysicalSizeY")
            )
        else:
            across, down = (MICROMETRES[(imagej or {})["unit"]] / count for count in resolution)
    except (ElementTree.ParseError, KeyError, ValueError, ZeroDivisionError):
        return None
    return (across, down) if min(across, down) > 0 else None


def moved_imagej(metadata: dict[str, Any], pages: int, size: Size | None) -> dict[str, Any]:
    """The ImageJ description of the warped image, as tifffile's `metadata`. `pages` is the number of pages written."""
    kept = {key: value for key, value in metadata.items() if key not in _IMAGEJ_STALE}
    if metadata.get("images", 1) != pages:
        kept = {key: value for key, value in kept.items() if key not in ("Labels", "LUTs", "Ranges", "mode")}
    if "spacing" in kept and "unit" in metadata:
        kept.setdefault("zunit", metadata["unit"])
    if size:
        kept["unit"] = "micron"
    return kept


def moved_ome(
    xml: str, number: int, shape: tuple[int, ...], axes: dict[str, int], size: Size | None, is_whole: bool
) -> bytes | None:
    """The OME-XML of image `number` after warping, or None if it cannot be parsed.

    It describes the whole image if `is_whole`, and otherwise its first frame. `axes` are those of the pages that are
    written, the slowest first.
    """
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return None
    other_images = root.findall("{*}Image")
    if number >= len(other_images):
        return None
    image = other_images.pop(number)
    pixels = image.find("{*}Pixels")
    if pixels is None:
        return None
    pages = math.prod(axes.values())
    all_planes = pixels.findall("{*}Plane")
    planes = [plane for plane in all_planes if is_whole or _is_of_first_frame(plane, pages)]
    _remove(root, other_images + root.findall("{*}ROI") + root.findall("{*}Plate"))
    _remove(image, image.findall("{*}ROIRef"))
    _remove(pixels, pixels.findall("{*}Channel")[pages:] + pixels.findall("{*}TiffData") + all_planes)

    space = root.tag.removesuffix("OME")
    pixels.append(ElementTree.Element(f"{space}TiffData", IFD="0", PlaneCount=str(pages)))
    pixels.extend(planes)
    for element in root, pixels, *planes:
        element.attrib = {name: value for name, value in element.attrib.items() if not name.startswith(_OME_STALE)}
    sizes = _ome_sizes(shape, axes, pixels.get("DimensionOrder", ""), is_whole)
    if size:
        sizes |= {"PhysicalSizeX": size[0], "PhysicalSizeY": size[1]}  # micrometres are OME's default
    pixels.attrib |= {name: str(value) for name, value in sizes.items()}
    for element in root.iter():  # readers look for the plain name OME, which ElementTree would give a prefix
        element.tag = element.tag.removeprefix(space)
    root.set("xmlns", space.strip("{}"))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii", xml_declaration=False)


def _is_of_first_frame(plane: ElementTree.Element, channels: int) -> bool:
    written = [str(channel) for channel in range(channels)]
    return plane.get("TheZ") == plane.get("TheT") == "0" and plane.get("TheC") in written


def _remove(parent: ElementTree.Element, children: list[ElementTree.Element]) -> None:
    for child in children:
        parent.remove(child)


def _ome_sizes(shape: tuple[int, ...], axes: dict[str, int], stated_order: str, is_whole: bool) -> dict[str, Any]:
    """The attributes of `Pixels` that describe the pages as they are written."""
    bands = shape[2] if len(shape) > 2 else 1
    sizes = {"SizeX": shape[1], "SizeY": shape[0], "BigEndian": "false"}
    if not is_whole:
        sizes |= {"SizeC": bands, "SizeZ": 1, "SizeT": 1}
    elif axes.keys() <= set("TZC") and bands == 1:  # the planes may have been put into another order, or be fewer
        sizes |= {f"Size{axis}": axes.get(axis, 1) for axis in "TZC"}
        order = "".join(reversed(axes))  # OME names the fastest axis first
        if order != "".join(axis for axis in stated_order if axis in axes):
            sizes["DimensionOrder"] = "XY" + "".join(dict.fromkeys(order + "CZT"))
    return sizes
