"""Nearest periodic images. A box (3, 3) has its vectors as rows and may be skewed; None means no box."""

import numpy as np

from ..platforms.cpu.unwrapping import unwrap_in_place
from ..units import Array, IntArray


def unwrap(points: Array, links: IntArray | None, box: Array | None) -> Array:
    """The points (n, 3), with the first of each link (m, 2) moved in turn to its image nearest to the second.

    Without links, every point moves to its image nearest to the origin.
    """
    if box is None:
        return points
    moved, box = np.array(points, float, order="C"), np.ascontiguousarray(box, float)
    unwrap_in_place(moved, links, box, np.linalg.inv(box))
    return moved


def nearest_images(vectors: Array, box: Array | None) -> Array:
    """The shortest periodic images of vectors (..., 3)."""
    return unwrap(vectors.reshape(-1, 3), None, box).reshape(vectors.shape)


def separations(origins: Array, box: Array | None) -> Array:
    """The vectors (n, n, 3) whose element [k, l] leads from point k to the nearest image of point l."""
    return nearest_images(origins - origins[:, None], box)


def spanning_links(distances: Array) -> list[tuple[int, int]]:
    """The shortest tree over some points, as pairs of a point and an earlier one, from point 0 (Prim's method)."""
    parents, links = np.zeros(len(distances), np.int64), []
    waiting = np.arange(1, len(distances))
    while len(waiting):
        point = waiting[distances[waiting, parents[waiting]].argmin()]
        links.append((int(point), int(parents[point])))
        waiting = waiting[waiting != point]
        parents[waiting[distances[waiting, point] < distances[waiting, parents[waiting]]]] = point
    return links


def unwrap_cluster(positions: Array, box: Array | None) -> Array:
    """The positions (n, 3), each at the image next to its nearest neighbour. The first one stays."""
    if box is None:
        return positions
    links = spanning_links(np.linalg.norm(separations(positions, box), axis=-1))
    return unwrap(positions, np.array(links, np.int64).reshape(-1, 2), box)
