"""Number the distinct texts of a table as they arrive.

This is a hash table with linear probing over one buffer of bytes. Arrow's `dictionary_encode` is as
quick on a column of few texts, but takes four times as long over a whole log, whose receipts and
times are millions of distinct texts. The kernels index with `np.uint64`, which spares Numba its
check for a negative index.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from regret._compile import kernel

Codes = NDArray[np.int32]

_RUN = 2**15  # texts added at once, for each of which there must be room
_SPACE, _UNDERSCORE, _TILDE = b" _~"


class _Held(NamedTuple):
    bounds: NDArray[np.int64]
    data: NDArray[np.uint8]
    slots: NDArray[np.int64]


class Pool:
    """The empty text has the code 0, and each new one the next."""

    def __init__(self) -> None:
        self._count = 1
        self._appended = 0
        self._offsets = np.zeros(2, np.int64)
        self._data = np.zeros(1, np.uint8)
        self._slots = np.zeros(64, np.int64)  # a 31-bit hash above a code; 0 if free

    def add(self, texts: pa.Array) -> Codes:
        """The codes of `texts`, which has no nulls."""
        texts = texts.cast(pa.large_string())
        codes = np.empty(len(texts), np.int32)
        for start in range(0, len(texts), _RUN):
            run = texts[start : start + _RUN]
            offsets, data = parts_of(run)
            self._make_room(len(run), offsets[-1] - offsets[0])
            held = _Held(self._offsets, self._data, self._slots)
            self._count = _add(offsets, data, held, self._count, codes[start:])
        return codes

    def append(self, texts: pa.Array) -> Codes:
        """A new code for each of some large strings, without a search for it; 0 if it is empty."""
        offsets, data = parts_of(texts)
        filled = np.diff(offsets) > 0
        first = self._count
        count = int(filled.sum())
        size = offsets[-1] - offsets[0]
        self._appended += count
        self._make_room(count, size)
        start = self._offsets[first]
        self._data[start : start + size] = data[offsets[0] : offsets[-1]]
        self._offsets[first + 1 : first + 1 + count] = offsets[1:][filled] + (start - offsets[0])
        self._count += count
        return (filled.cumsum(dtype=np.int32) + (first - 1)) * filled

    def unusual(self) -> tuple[Codes, list[str]]:
        """The codes and texts that are not just ASCII words, one space apart."""
        codes = np.flatnonzero(_unusual(self._offsets, self._data, self._count)).astype(np.int32)
        return codes, self.texts().take(codes).to_pylist()

    def texts(self) -> pa.Array:
        """All texts by code. They share the pool's memory, so add none while they are in use."""
        buffers = [None, pa.py_buffer(self._offsets), pa.py_buffer(self._data)]
        return pa.Array.from_buffers(pa.large_string(), self._count, buffers)

    def _make_room(self, texts: int, size: int) -> None:
        count = self._count + texts
        for array, needed in (
            (self._offsets, count + 1),
            (self._data, self._offsets[self._count] + size),
        ):
            if needed > array.size:
                array.resize(needed + needed // 8, refcheck=False)  # in place, without a copy
        if 3 * (searched := count - self._appended) > 2 * self._slots.size:
            self._slots = _rehashed(self._slots, np.zeros(4 * searched, np.int64))


def parts_of(texts: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """Where each of some large strings starts, and the last ends; and the bytes that hold them."""
    _, bounds, content = texts.buffers()
    return _array(bounds, np.int64)[texts.offset :][: len(texts) + 1], _array(content, np.uint8)


def _array(buffer: pa.Buffer | None, dtype: Any) -> NDArray[Any]:
    """Always read-only, so that a kernel is compiled once."""
    return np.frombuffer(memoryview(buffer or b"").toreadonly(), dtype)


@kernel
def _add(offsets: Any, data: Any, pool: _Held, count: int, codes: Any) -> int:
    """Fill in `codes`, and return the new count of texts.

    The hashes are FNV-1a's. Hashing all texts first lets the cache misses overlap.
    """
    bounds, held, slots = pool
    for i in range(offsets.size - 1):
        mixed = np.uint64(0xCBF29CE484222325)
        for at in range(offsets[i], offsets[i + 1]):
            mixed = (mixed ^ np.uint64(data[np.uint64(at)])) * np.uint64(0x100000001B3)
        codes[i] = (mixed * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)
    for i in range(offsets.size - 1):
        start = offsets[i]
        size = offsets[i + 1] - offsets[i]
        hashed: Any = np.int64(codes[i])
        slot = (hashed * slots.size) >> 31
        code = 0
        while size and not code:
            if not slots[slot]:
                code = count
                count = count + 1
                slots[slot] = hashed << 32 | code
                first = bounds[code]
                bounds[count] = first + size
                for k in range(size):
                    held[np.uint64(first + k)] = data[np.uint64(start + k)]
            elif slots[slot] >> 32 == hashed:
                other = slots[slot] & 0xFFFFFFFF
                first = bounds[other]
                k = 0
                if bounds[other + 1] - first == size:
                    while k < size and held[np.uint64(first + k)] == data[np.uint64(start + k)]:
                        k += 1
                code = other if k == size else 0
            slot = slot + 1 if slot + 1 < slots.size else 0
        codes[i] = code
    return count


@kernel
def _rehashed(old: Any, slots: Any) -> Any:
    for entry in old:
        if entry:
            slot = ((entry >> 32) * slots.size) >> 31
            while slots[slot]:
                slot = slot + 1 if slot + 1 < slots.size else 0
            slots[slot] = entry
    return slots


@kernel
def _unusual(offsets: Any, data: Any, count: int) -> Any:
    """A word that ends in an underscore counts too, as it may end in an escape."""
    found = np.zeros(count, np.bool_)
    for i in range(1, count):
        odd = False
        open_end = True
        for at in range(offsets[i], offsets[i + 1]):
            byte = data[np.uint64(at)]
            odd |= (byte < _SPACE) | (byte > _TILDE) | (open_end & (byte == _SPACE))
            open_end = (byte == _SPACE) | (byte == _UNDERSCORE)
        found[i] = odd | open_end
    return found
