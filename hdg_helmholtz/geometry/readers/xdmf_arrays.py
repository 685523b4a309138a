"""The arrays of an XDMF file, which lie in its text, in an HDF5 file or in a file of raw numbers."""

import math
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element

import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.raw import damaged

DTYPE_KINDS = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u", "Short": "i", "UShort": "u"}
FIXED_SIZES = {"Char": "1", "UChar": "1", "Short": "2", "UShort": "2"}
BYTE_ORDERS: dict[str, Literal["=", "<", ">"]] = {"Native": "=", "Little": "<", "Big": ">"}


def data_item(item: Element, root: Element, folder: Path) -> np.ndarray:
    """Return the array that a DataItem holds or points to. Other files are looked for in `folder`."""
    text = (item.text or "").strip()
    if reference := item.get("Reference"):
        xpath = text if reference == "XML" else reference
        target = root.find(".//" + xpath.removeprefix("/Xdmf").lstrip("/"))
        if target is None:
            raise damaged(f"it has no {xpath}")
        return data_item(target, root, folder)
    layout, storage = item.get("ItemType", "Uniform"), item.get("Format", "XML")
    if layout != "Uniform" or storage not in ("XML", "HDF", "Binary"):
        raise InputError(
            f"arrays of type {layout} in the format {storage} are not supported. Save plain arrays, as text "
            "or in HDF5."
        )
    if storage == "HDF":
        import h5py

        name, _, dataset = text.rpartition(":")
        with h5py.File(folder / name, "r") as file:
            return file[dataset][()]
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if storage == "XML":
        # DOLFINx writes all the digits of a double, and states no precision.
        return np.array(text.split(), dtype=_dtype(item, default_size="8")).reshape(shape)
    dtype = _dtype(item, default_size="4").newbyteorder(BYTE_ORDERS[item.get("Endian", "Native")])
    return np.fromfile(folder / text, dtype, math.prod(shape), offset=int(item.get("Seek", 0))).reshape(shape)


def _dtype(item: Element, default_size: str) -> np.dtype:
    name = item.get("NumberType") or item.get("DataType") or "Float"
    return np.dtype(DTYPE_KINDS[name] + FIXED_SIZES.get(name, item.get("Precision", default_size)))
