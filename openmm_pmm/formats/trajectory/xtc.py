"""Unpacking the coordinates of an XTC frame.

The usual C library takes longer over a frame than all the rest of its analysis, and trusts the data not to
run past its arrays. This gives the same numbers in half the time, and checks them.

Coordinates are whole multiples of 1 / precision. An atom is stored in full, as three digits of one number in a
mixed radix. A run of its neighbours may follow as small offsets, whose radix adapts along the frame.
"""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from ...platforms.cpu.compiler import compiled
from ...units import Array, IntArray
from .frame_index import XTC_MAGIC, XTC_UNCOMPRESSED_ATOMS

# The radix of three offsets that share n bits. The format fixes three entries that are off the formula.
_RADICES = np.array([int(2 ** (bits / 3) + 1e-6) for bits in range(73)])
_RADICES[[37, 57, 69]] = 5060, 524287, 8388607
_FEWEST_BITS = 9
# From this range on, a full atom's coordinates are stored one by one.
_LARGEST_RADIX = 2**24
# More than an atom with the longest run can take, so that the end is checked once for each.
_PADDING = 128

Bytes = NDArray[np.uint8]


def unpack_xtc(frame: bytes) -> tuple[Array, Array, float]:
    """The positions (atoms, 3) and box (3, 3) in nm and the time in ps of a frame. Damage is a ValueError."""
    magic, atoms, _, time, *box = struct.unpack_from(">3i10f", frame)
    if atoms <= XTC_UNCOMPRESSED_ATOMS:
        return np.frombuffer(frame, ">f4", 3 * atoms, 56).reshape(-1, 3).astype(float), np.array(box), time
    precision, *limits, offset_bits = struct.unpack_from(">f7i", frame, 56)
    layout = struct.Struct(">I" if magic == XTC_MAGIC else ">Q")
    (length,), start = layout.unpack_from(frame, 88), 88 + layout.size
    sizes = [high - low + 1 for low, high in zip(limits[:3], limits[3:], strict=True)]
    if not 0 < precision < math.inf or min(sizes) < 1 or not atoms / 4 <= length <= len(frame) - start:
        raise ValueError("its header makes no sense")
    if not any(frame[-16:]):  # as a crash can leave it; zeros would unpack without complaint
        raise ValueError("it ends in zeros")
    widths = sizes if max(sizes) >= _LARGEST_RADIX else [math.prod(sizes), 0, 0]
    table = np.array([limits[:3], sizes, [width.bit_length() for width in widths]])
    data, positions = np.frombuffer(frame + bytes(_PADDING), np.uint8, offset=start), np.empty((atoms, 3))
    if not _unpack(data, length, table, offset_bits, np.float32(1 / precision), positions):
        raise ValueError("its coordinates do not unpack")
    return positions, np.array(box), time


@compiled(inline="always")
def _bits(data: Bytes, place: int, count: int) -> int:
    """Up to 40 bits, highest first, from the bit `place`."""
    start, window = np.uint64(place >> 3), 0
    for byte in range(6):
        window = window << 8 | data[start + np.uint64(byte)]
    return window >> (48 - count - (place & 7)) & (1 << count) - 1


@compiled
def _low_byte_first(bits: int, count: int) -> int:
    """The number that `count` bits (1 to 40) stand for: whole bytes from the lowest up, then the rest."""
    whole = (count - 1) & ~7
    head, rest = bits >> (count - whole), bits & (1 << (count - whole)) - 1
    turned = (head & 0xFF) << 24 | (head & 0xFF00) << 8 | head >> 8 & 0xFF00 | head >> 24
    return rest << whole | turned >> (32 - whole)


@compiled(error_model="numpy")
def _digits(low: int, high: int, second: int, third: int) -> tuple[int, int, int]:
    """The three digits of the number 2^32 high + low, the last two having the given radices."""
    if high < 2**18:  # floating point is exact here, and far faster than integer division
        number = high << 32 | low
        rest = int((number + 0.5) * (1 / third))
        first = int((rest + 0.5) * (1 / second))
        return first, rest - first * second, number - rest * third
    number = high % third << 32 | low
    rest = (high // third << 32) + number // third
    return rest // second, rest % second, number % third


@compiled(inline="always")
def _triple(data: Bytes, place: int, count: int, second: int, third: int) -> tuple[int, int, int]:
    """Three numbers that share up to 72 bits."""
    low = _low_byte_first(_bits(data, place, min(count, 32)), min(count, 32))
    high = _low_byte_first(_bits(data, place + 32, count - 32), count - 32) if count > 32 else 0
    return _digits(low, high, second, third)


@compiled(error_model="numpy")
def _unpack(data: Bytes, length: int, table: IntArray, offset_bits: int, scale: float, out: Array) -> bool:
    """Fill `out`; False unless that takes just `length` bytes. `table` holds minima, ranges and bits."""
    atom = place = run = 0
    first, second, third = table[2, 0], table[2, 1], table[2, 2]
    while atom < len(out):
        if place > 8 * length or not _FEWEST_BITS <= offset_bits < len(_RADICES):
            return False
        if second:
            x, y = _bits(data, place, first), _bits(data, place + first, second)
            z = _bits(data, place + first + second, third)
        else:
            x, y, z = _triple(data, place, first, table[1, 1], table[1, 2])
        x, y, z = x + table[0, 0], y + table[0, 1], z + table[0, 2]
        place += first + second + third + 1
        change = 0
        if _bits(data, place - 1, 1):  # else the run is as long as the last, in the same radix
            code = _bits(data, place, 5)
            run, change, place = code // 3, code % 3 - 1, place + 5
        if atom + run >= len(out):
            return False
        radix = _RADICES[offset_bits]
        for k in range(run + 1):
            if k:
                dx, dy, dz = _triple(data, place, offset_bits, radix, radix)
                x, y, z = x + dx - (radix >> 1), y + dy - (radix >> 1), z + dz - (radix >> 1)
                place += offset_bits
            # The first two of a run are exchanged, which puts a water's oxygen between its hydrogens.
            row = atom + (1 - k if run and k < 2 else k)
            out[row, 0], out[row, 1] = np.float32(x) * scale, np.float32(y) * scale
            out[row, 2] = np.float32(z) * scale
        atom, offset_bits = atom + run + 1, offset_bits + change
    return (place + 7) // 8 == length
