"""MATLAB's binary files, versions 5 to 7.

The format is read here, not by `scipy.io.loadmat`, because that unpacks without a limit and
trusts the sizes in a file: a damaged one can crash the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from jaxcap.io.matlab import Cell, Value
from jaxcap.model.errors import InputError

# Twice a solved case with the most buses that a feeder may have.
MAX_UNPACKED_BYTES = 300_000_000
# Room for a name at every bus; and no case nests its structs nearly this deep.
_MAX_ARRAYS = 1_000_000
_MAX_DEPTH = 20

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_HDF5_VERSION = 0x0200
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800

_Element = tuple[int, memoryview]


def is_mat_file(data: bytes) -> bool:
    """Whether the bytes start with a MAT-file's header."""
    mark = data[_HEADER_BYTES - 4 : _HEADER_BYTES]
    return mark in (b"\0\1IM", b"\0\2IM", b"\1\0MI", b"\2\0MI")


def mat_variables(data: bytes) -> dict[str, Value]:
    """A file's real matrices, texts, cell arrays and structs. Other classes come as empty cells."""
    order = _BYTE_ORDERS[data[_HEADER_BYTES - 2 : _HEADER_BYTES]]
    if struct.unpack_from(f"{order}H", data, _HEADER_BYTES - 4)[0] == _HDF5_VERSION:
        raise InputError(
            "this is a version 7.3 (HDF5) MAT-file, which jaxcap does not read. In MATLAB, save "
            "the case again with: save('case.mat', 'mpc', '-v7')"
        )
    try:
        return dict(_Reader(order).variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, TypeError, struct.error, zlib.error):
        raise InputError("the MAT-file is damaged or cut short. Save or copy it again.") from None


class _Reader:
    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes_left, self._arrays_left = MAX_UNPACKED_BYTES, _MAX_ARRAYS

    def _spend(self, size: int, arrays: int = 0, depth: int = 0) -> None:
        self._bytes_left -= size
        self._arrays_left -= arrays
        if self._bytes_left < 0 or self._arrays_left < 0 or depth > _MAX_DEPTH:
            raise InputError(
                f"the MAT-file unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB or "
                f"{_MAX_ARRAYS:,} arrays, or nests over {_MAX_DEPTH} deep. Save the case alone."
            )

    def variables(self, data: memoryview) -> Iterator[tuple[str, Value]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = stream.decompress(body, self._bytes_left + 1)
                self._spend(len(unpacked))
                if not stream.eof:
                    raise ValueError
                kind, body = self._element(memoryview(unpacked), 0)[0]
            if kind != _ARRAY:
                raise ValueError
            yield self._array(body, 0)

    def _element(self, data: memoryview, start: int) -> tuple[_Element, int]:
        kind, size = struct.unpack_from(f"{self._order}II", data, start)
        if kind >> 16:  # up to four bytes share eight with their tag
            return (kind & 0xFFFF, data[start + 4 : start + 8][: kind >> 16]), start + 8
        end = start + 8 + size
        if end > len(data):
            raise ValueError
        return (kind, data[start + 8 : end]), end + (0 if kind == _COMPRESSED else -size % 8)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        start = 0
        while start < len(data):
            element, start = self._element(data, start)
            yield element

    def _numbers(self, element: _Element) -> np.ndarray:
        return np.frombuffer(element[1], self._order + _DTYPES[element[0]])

    def _array(self, data: memoryview, depth: int) -> tuple[str, Value]:
        self._spend(0, 1, depth)
        if not data:
            return "", np.zeros((0, 0))
        elements = self._elements(data)

        def take() -> _Element:
            return next(elements, (0, memoryview(b"")))

        flags = int(self._numbers(take())[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return "", Cell(())
        shape = tuple(self._numbers(take())[:3].tolist())
        name, count = bytes(take()[1]).decode("latin-1"), math.prod(shape)
        if len(shape) != 2 or flags & _COMPLEX_FLAG or (kind == _STRUCT and count != 1):
            return name, Cell(())
        if kind in _NUMERIC:
            stored = self._numbers(take())
            self._spend(stored.size * (8 - stored.itemsize))
            with np.errstate(invalid="ignore"):
                return name, stored.astype(float).reshape(shape, order="F")
        if kind == _CHAR:
            return name, self._text(take(), shape[0])
        if kind == _STRUCT:
            width, packed = int(self._numbers(take())[0]), take()[1]
            self._spend(0, len(packed) // max(width, 1))
            names = [bytes(packed[i : i + width]) for i in range(0, len(packed), width or 1)]
            fields = [field.partition(b"\0")[0].decode("latin-1") for field in names]
            values = (self._array(body, depth + 1)[1] for _, body in elements)
            return name, dict(zip(fields, values, strict=True))
        cells = [self._array(body, depth + 1)[1] for _, body in elements]
        if len(cells) != count:
            raise ValueError
        rows = shape[0] if cells else 0
        return name, Cell(tuple(tuple(cells[i::rows]) for i in range(rows)))

    def _text(self, element: _Element, rows: int) -> Value:
        kind, data = element
        width = 1 if kind == _UTF8 else np.dtype(_DTYPES[kind]).itemsize
        encoding = f"utf-{8 * width}" + {"<": "-le", ">": "-be"}[self._order] * (width > 1)
        text = bytes(data).decode(encoding, "replace")
        if rows <= 1 or not text:
            return text
        self._spend(0, rows)
        return Cell(tuple((text[i::rows].rstrip(),) for i in range(rows)))
