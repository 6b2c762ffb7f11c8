"""The signs and the identity of eigenvectors from one frame to the next."""

import numpy as np

from ...checks import check_choice
from ...platforms.signs import leading_signs, match_columns
from ...units import Array, IntArray

ORDERS = ("energy", "overlap", "character")

# A vector that overlaps its own past by less than this has jumped through a crossing, and not merely turned.
_JUMP = 0.25


class StateFollower:
    """Gives successive eigenvector matrices continuous signs, and their columns a steady meaning.

    Each vector takes the sign of the previous frame's vector that it continues, also through a crossing.
    In the first frame its largest component is positive.

    Args:
        order: what column i of the result is. "energy": the i-th lowest state. "overlap": the state that
            continues the first frame's i-th, which needs frames so close that the vectors turn little between
            them. "character": the state most like basis state i, for frames at any distance.

    Attributes:
        ranks: (n,) the place in energy of each column of the latest result.
        crossings: (n,) how often each column has changed its place in energy or, in the order of energy,
            its identity.

    >>> follower = StateFollower("overlap")
    >>> _ = follower(np.eye(2))
    >>> follower(np.array([[0.6, -0.8], [0.8, 0.6]])).tolist(), follower.ranks.tolist()
    ([[0.8, 0.6], [-0.6, 0.8]], [1, 0])
    """

    def __init__(self, order: str = "energy") -> None:
        check_choice("order", order, ORDERS)
        self.order = order
        self.ranks: IntArray = np.zeros(0, np.int64)
        self.crossings: IntArray = np.zeros(0, np.int64)
        self._previous: Array | None = None

    def __call__(self, vectors: Array) -> Array:
        """The next frame's vectors (n, n), given as columns by ascending energy, signed and ordered."""
        places = np.arange(len(vectors))
        ranks = match_columns(vectors) if self.order == "character" else places
        if self._previous is None:
            self.crossings = np.zeros_like(places)
            likeness = leading_signs(vectors)[0]
        else:
            overlap = self._previous.T @ vectors
            successors = ranks if self.order == "character" else match_columns(overlap)
            likeness = np.empty(len(places))
            likeness[successors] = overlap[places, successors]
            self.crossings += successors != self.ranks
            if self.order == "overlap":
                ranks = successors
            elif self.order == "energy":
                likeness = np.where(np.abs(overlap.diagonal()) > _JUMP, overlap.diagonal(), likeness)
        self.ranks, self._previous = ranks, np.where(likeness < 0, -vectors, vectors)[:, ranks]
        return self._previous.copy()
