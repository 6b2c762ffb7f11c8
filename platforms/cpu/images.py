"""Collecting the periodic images around a centre, so that the pair loops need no box."""

import numpy as np

from ...units import Array, IntArray
from ..interface import Sources
from .compiler import kernel


def gather(
    positions: Array, charges: Array, box: Array | None, origin: Array, reach: float, skip: Sources
) -> Sources:
    capacity = len(charges) * 5 // 4 + 1
    while True:
        particles, table = np.empty(capacity, np.int64), np.empty((6, capacity))
        if box is None:
            count = _gather_once(positions, charges, origin, reach, skip.particles, particles, table)
        else:
            count = _gather_images(
                positions, charges, box, origin, reach, skip.particles, skip.positions, particles, table
            )
        if count < capacity:
            return Sources(particles[:count], table[:3], table[None, 3:])
        capacity = count + 1


@kernel
def _put(
    particles: IntArray, table: Array, count: int, j: int, x: float, y: float, z: float, q: float
) -> None:
    """Write a source before knowing whether it is kept, since that branch is mispredicted half the time."""
    slot = np.uint64(min(count, len(particles) - 1))
    particles[slot] = j
    table[0, slot], table[1, slot], table[2, slot] = x, y, z
    table[3, slot], table[4, slot], table[5, slot] = q, q, 0.0


@kernel
def _gather_once(
    positions: Array,
    charges: Array,
    origin: Array,
    reach: float,
    skipped: IntArray,
    particles: IntArray,
    table: Array,
) -> int:
    """`_gather_images` without a box."""
    count = start = 0
    ox, oy, oz = origin[0], origin[1], origin[2]
    for k in range(len(skipped) + 1):
        stop = skipped[k] if k < len(skipped) else len(charges)
        for j in range(np.uint64(start), np.uint64(stop)):
            x, y, z = positions[j, 0] - ox, positions[j, 1] - oy, positions[j, 2] - oz
            _put(particles, table, count, j, x, y, z, charges[j])
            count += (charges[j] != 0) & (x * x + y * y + z * z < reach * reach)
        start = stop + 1
    return count


@kernel
def _reciprocal(box: Array) -> Array:
    """The rows that turn a position into fractions of the box vectors."""
    rows = np.zeros((3, 3))
    for i in range(3):
        for x in range(3):
            j, k, y, z = (i + 1) % 3, (i + 2) % 3, (x + 1) % 3, (x + 2) % 3
            rows[i, x] = box[j, y] * box[k, z] - box[j, z] * box[k, y]
    volume = rows[0, 0] * box[0, 0] + rows[0, 1] * box[0, 1] + rows[0, 2] * box[0, 2]
    for i in range(3):
        for x in range(3):
            rows[i, x] /= volume
    return rows


@kernel
def _gather_images(
    positions: Array,
    charges: Array,
    box: Array,
    origin: Array,
    reach: float,
    skipped: IntArray,
    skipped_at: Array,
    particles: IntArray,
    table: Array,
) -> int:
    """Fill `particles` and the rows x, y, z, q, q, 0 of `table` as far as they go; return the full count."""
    rows = _reciprocal(box)
    span = np.zeros(3)  # the reach, in box widths
    for i in range(3):
        span[i] = reach * np.sqrt(rows[i, 0] ** 2 + rows[i, 1] ** 2 + rows[i, 2] ** 2)
    count = next_skipped = 0
    for j in range(len(charges)):
        skip = next_skipped < len(skipped) and skipped[next_skipped] == j
        next_skipped += skip
        if charges[j] == 0:
            continue
        x, y, z = positions[j, 0] - origin[0], positions[j, 1] - origin[1], positions[j, 2] - origin[2]
        u = rows[0, 0] * x + rows[0, 1] * y + rows[0, 2] * z
        v = rows[1, 0] * x + rows[1, 1] * y + rows[1, 2] * z
        w = rows[2, 0] * x + rows[2, 1] * y + rows[2, 2] * z
        a0, b0, c0 = np.ceil(-span[0] - u), np.ceil(-span[1] - v), np.ceil(-span[2] - w)
        for a in range(int(span[0] - u - a0 + 1)):
            for b in range(int(span[1] - v - b0 + 1)):
                for c in range(int(span[2] - w - c0 + 1)):
                    dx = x + (a0 + a) * box[0, 0] + (b0 + b) * box[1, 0] + (c0 + c) * box[2, 0]
                    dy = y + (a0 + a) * box[0, 1] + (b0 + b) * box[1, 1] + (c0 + c) * box[2, 1]
                    dz = z + (a0 + a) * box[0, 2] + (b0 + b) * box[1, 2] + (c0 + c) * box[2, 2]
                    if skip:
                        at = skipped_at[:, next_skipped - 1]
                        if abs(dx - at[0]) + abs(dy - at[1]) + abs(dz - at[2]) < 1e-3:
                            continue
                    _put(particles, table, count, j, dx, dy, dz, charges[j])
                    count += dx * dx + dy * dy + dz * dz < reach * reach
    return count
