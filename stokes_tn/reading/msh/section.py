"""The sections of a gmsh file, and the numbers in them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stokes_tn.reading import parsing
from stokes_tn.reading.contents import DAMAGED

_OPENING = re.compile(rb"\$(\w+)[ \t]*(\r\n|\n|\r)")
NAMES_IN_FORMAT_1 = ("NOD", "NOE", "ELM")


class Format(NamedTuple):
    """What $MeshFormat says. The versions 2.0 to 2.2 share one layout, and are all 2 here."""

    version: float
    binary: bool = False
    byte_order: str = "<"
    size_bytes: int = 8

    @classmethod
    def parse(cls, body: bytes) -> "Format":
        match = re.match(rb"\s*(\d+\.?\d*)\s+([01])\s+([48])\s", body)
        if match is None:
            raise ValueError("it has no valid $MeshFormat. Save it from gmsh in format 4.1 or 2.2")
        version = float(match[1])
        if not (2 <= version < 3 or version in (4, 4.1)):
            raise ValueError(
                f"gmsh format {version:g} is not supported. Save it in format 4.1 or 2.2"
            )
        order = ">" if b"\0\0\0\1" in body else "<"
        return cls(2 if version < 3 else version, match[2] == b"1", order, int(match[3]))


def split(data: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and the body of each section."""
    position = 0
    while match := _OPENING.search(data, position):
        name = match[1].decode()
        closing = (b"$END" if name in NAMES_IN_FORMAT_1 else b"$End") + match[1]
        if (end := data.find(closing, match.end())) < 0:
            raise ValueError(f"its section ${name} {DAMAGED}")
        yield name, data[match.end() : end]
        position = end + len(closing)
    if re.search(rb"(?m)^\$", data[position:]):
        raise ValueError(f"its last section {DAMAGED}")


class Section:
    """The numbers of a section, taken in order. No count is trusted before it is seen to fit."""

    def __init__(self, name: str, body: bytes, layout: Format) -> None:
        self.name, self.version, self.binary = name, layout.version, layout.binary
        self._body, self._position = body, 0
        order = layout.byte_order
        self._types = {
            "int": np.dtype(f"{order}i4"),
            "size": np.dtype(f"{order}u{layout.size_bytes}"),
            "real": np.dtype(f"{order}f8"),
        }
        if not self.binary:
            self._numbers = self.sound(parsing.parse(body, integers=name in ("Elements", "ELM")))
        self._end = len(body if self.binary else self._numbers)

    @property
    def left(self) -> int:
        """How many numbers are still to be taken, or how many bytes in a binary file."""
        return self._end - self._position

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next numbers. kind is "int", "size" or "real"."""
        values = self._take(self._types[kind], count)
        return values.astype(np.float64) if kind == "real" else self.sound(parsing.whole(values))

    def ints(self, count: int) -> list[int]:
        return self.take("int", count).tolist()

    def count(self) -> int:
        """The next number, which says how many of something follow."""
        return self._fitting(int(self.take("size", 1)[0]))

    def count_line(self) -> int:
        """Up to format 2.2 a section starts with its length as text, in binary files too."""
        if not self.binary:
            return self.count()
        if (line := re.match(rb"\s*(\d{1,18})[ \t\r]*\n", self._body)) is None:
            raise self.damaged()
        self._position = line.end()
        return self._fitting(int(line[1]))

    def labelled_points(self, count: int, width: int = 3) -> tuple[np.ndarray, np.ndarray]:
        """Rows of a label and `width` reals, of which the first three are the coordinates."""
        if self.binary:
            row = np.dtype([("label", self._types["int"]), ("x", self._types["real"], width)])
            rows = self._take(row, count)
            return rows["label"].astype(np.int64), rows["x"][:, :3].astype(np.float64)
        rows = self.take("real", (1 + width) * count).reshape(count, 1 + width)
        return self.sound(parsing.whole(rows[:, 0])), rows[:, 1:4]

    def rest(self, kind: str) -> np.ndarray:
        size = self._types[kind].itemsize if self.binary else 1
        return self.take(kind, self.left // size)

    def as_reals(self, words: np.ndarray) -> np.ndarray:
        """The reals that a binary file has where it was read as pairs of ints."""
        return words.astype(self._types["int"]).view(self._types["real"]).astype(np.float64)

    def finish(self) -> None:
        """Numbers that are left over mean that a count was too small."""
        if self._body[self._position :].strip() if self.binary else self.left:
            raise self.damaged()

    def sound(self, values: np.ndarray | None) -> np.ndarray:
        if values is None:
            raise self.damaged()
        return values

    def damaged(self) -> ValueError:
        return ValueError(f"its section ${self.name} {DAMAGED}")

    def _fitting(self, count: int) -> int:
        if not 0 <= count <= self.left:
            raise ValueError(
                f"its section ${self.name} cannot hold the {count} entries that it announces, "
                f"so it {DAMAGED}"
            )
        return count

    def _take(self, dtype: np.dtype, count: int) -> np.ndarray:
        start = self._position
        self._position += count * (dtype.itemsize if self.binary else 1)
        if count < 0 or self._position > self._end:
            raise self.damaged()
        if self.binary:
            return np.frombuffer(self._body, dtype, count, start)
        return self._numbers[start : self._position]
