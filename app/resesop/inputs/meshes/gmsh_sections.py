"""The sections of a Gmsh file, and the numbers in them, as text or binary."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.inputs.meshes.contents import DamagedMesh, integers, parse_numbers

# The C types int, size_t and double in binary files.
INT = "<i4"
SIZE = "<u8"
REAL = "<f8"
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")


def split_sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.search(data, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = data.find(closing, start.end())
        if end < 0:
            raise DamagedMesh(f"its ${name} section does not end")
        yield name, data[start.end() : end]
        position = end + len(closing)


class SectionReader:
    """Reads a section's numbers in sequence, and refuses to read past its end."""

    def __init__(self, name: str, body: bytes, binary: bool) -> None:
        self.name, self.binary, self.position = name, binary, 0
        self._data = np.frombuffer(body, np.uint8) if binary else parse_numbers(body, f"${name}")

    def take(self, kind: DTypeLike, count: int) -> NDArray:
        length = count * (np.dtype(kind).itemsize if self.binary else 1)
        if not 0 <= length <= len(self._data) - self.position:
            raise DamagedMesh(f"${self.name} holds less than it announces")
        values = self._data[self.position : self.position + length]
        self.position += length
        return values.view(kind) if self.binary else values

    def take_integers(self, kind: str, count: int) -> list[int]:
        return integers(self.take(kind, count)).tolist()

    def text_count(self) -> int:
        """Read the count that opens a section of version 2.2, which is text even in binary."""
        if not self.binary:
            return self.take_integers(INT, 1)[0]
        self.position = self._data[:32].tobytes().index(b"\n") + 1
        return int(self._data[: self.position].tobytes())

    def labelled_rows(self, count: int, width: int) -> tuple[Indices, Floats]:
        if self.binary:
            rows = self.take([("label", INT), ("values", REAL, (width,))], count)
            return integers(rows["label"]), rows["values"]
        rows = self.take(REAL, count * (1 + width)).reshape(count, 1 + width)
        return integers(rows[:, 0]), rows[:, 1:]

    def remaining_integers(self) -> Indices:
        return integers(
            self.take(INT, (len(self._data) - self.position) // (4 if self.binary else 1))
        )

    def require_end(self) -> None:
        if len(self._data) - self.position > (2 if self.binary else 0):  # a line's end may follow
            raise DamagedMesh(f"${self.name} holds more than it announces")
