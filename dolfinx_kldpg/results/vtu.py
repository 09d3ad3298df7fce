"""The frame of a VTK XML file with raw appended data."""

import sys
from pathlib import Path

import numpy as np

from dolfinx_kldpg.results.grid import Array

_VTK_TRIANGLE = 5
_TYPES = {"float64": "Float64", "int64": "Int64", "int32": "Int32", "uint8": "UInt8"}
#: Rows of the two arrays that are the same for any solution are made this many at a time.
_BATCH = 2**20


def write_frame(path: Path, arrays: list[Array]) -> dict[str, int]:
    """Write all but the contents of the arrays, and return the byte at which each starts."""
    points, triangles = arrays[:2]
    count = triangles.rows
    sections = {
        "Points": [points],
        "Cells": [
            Array("connectivity", "triangles", 3 * count, 1, triangles.dtype),
            Array("offsets", "triangles", count, 1, np.dtype(np.int64)),
            Array("types", "triangles", count, 1, np.dtype(np.uint8)),
        ],
        "PointData": [array for array in arrays if array.role == "point data"],
        "CellData": [array for array in arrays if array.role == "cell data"],
    }
    # The last array is stored first. meshio renumbers the offsets as it looks them up, and in the
    # natural order it takes one array for another whenever a new offset equals an old one.
    stored = [array for members in sections.values() for array in members][::-1]
    offsets, end = {}, 0
    for array in stored:
        offsets[array.name], end = end, end + 8 + array.num_bytes

    head = _head(sections, offsets, points.rows, count).encode()
    starts = {name: len(head) + offset + 8 for name, offset in offsets.items()}
    with path.open("wb") as file:
        file.write(head)
        for array in stored:
            file.seek(starts[array.name] - 8)
            file.write(np.uint64(array.num_bytes).tobytes())
        for first in range(0, count, _BATCH):
            numbers = np.arange(first, min(first + _BATCH, count), dtype=np.int64)
            file.seek(starts["offsets"] + 8 * first)
            file.write((3 * numbers + 3).tobytes())
            file.seek(starts["types"] + first)
            file.write(bytes([_VTK_TRIANGLE]) * len(numbers))
        file.seek(len(head) + end)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
    return starts | {triangles.name: starts["connectivity"]}


def _head(
    sections: dict[str, list[Array]], offsets: dict[str, int], points: int, triangles: int
) -> str:
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" header_type="UInt64" '
        f'byte_order="{sys.byteorder.title()}Endian">',
        "<UnstructuredGrid>",
        f'<Piece NumberOfPoints="{points}" NumberOfCells="{triangles}">',
    ]
    for section, members in sections.items():
        active = ' Scalars="deflection" Tensors="moment"' if section == "PointData" else ""
        lines.append(f"<{section}{active}>")
        for array in members:
            width = f' NumberOfComponents="{array.components}"' if array.components > 1 else ""
            lines.append(
                f'  <DataArray Name="{array.name}" type="{_TYPES[array.dtype.name]}"{width} '
                f'format="appended" offset="{offsets[array.name]}"/>'
            )
        lines.append(f"</{section}>")
    return "\n".join([*lines, "</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">_'])
