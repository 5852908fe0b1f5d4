"""An object with large arrays, sent in pieces so that neither side holds a second copy."""

import pickle
from collections.abc import Iterator
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

PIECE_BYTES = 2**24


class Piece(NamedTuple):
    array: int
    array_bytes: int
    offset: int
    data: bytes


class Parcel:
    """An object ready to send. `header` is its pickle without the large `arrays`, left uncopied."""

    def __init__(self, content: Any) -> None:
        self.arrays: list[memoryview] = []
        self.header = cloudpickle.dumps(content, protocol=5, buffer_callback=self._is_small)

    def _is_small(self, buffer: pickle.PickleBuffer) -> bool:
        if (view := buffer.raw()).nbytes <= PIECE_BYTES:
            return True
        self.arrays.append(view)
        return False

    def pieces(self) -> Iterator[Piece]:
        for number, view in enumerate(self.arrays):
            for offset in range(0, view.nbytes, PIECE_BYTES):
                yield Piece(number, view.nbytes, offset, bytes(view[offset : offset + PIECE_BYTES]))


class Arrival:
    """Reassembles a parcel from its pieces, which come in order."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []

    def add(self, piece: Piece) -> None:
        if piece.array == len(self._arrays):
            self._arrays.append(np.empty(piece.array_bytes, np.uint8))
        end = piece.offset + len(piece.data)
        self._arrays[piece.array][piece.offset : end] = np.frombuffer(piece.data, np.uint8)

    def content(self, header: bytes) -> Any:
        return pickle.loads(header, buffers=self._arrays)
