"""Induced dipoles on isotropic sites (Curutchet et al., J. Chem. Theory Comput. 5, 1838, 2009, eqs 5-6)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from openmm import unit

from ...checks import checked_array
from ...errors import InputError, warn
from ...platforms.cpu.dipole_fields import charge_field, dipole_fields, thole_factors
from ...units import NM, Array, IntArray, as_number

# The damping factor that goes with van Duijnen and Swart's polarizabilities.
THOLE_DAMPING = 2.1304
# Points closer than this, in nm, are the same point.
COINCIDENT = 1e-3
# No atom's polarizability volume is larger, in nm^3.
_LARGEST_POLARIZABILITY = 0.07
_MAX_ITERATIONS, _MAX_REFINEMENTS = 300, 10
# How far one solve in single precision reduces the residual; it is then computed anew in double.
_ROUGH = 1e-5
# The relative error allowed in an interaction, and the residual that is tried first for many sites.
_ACCURACY, _LOOSE, _FEW_SITES = 5e-7, 3e-4, 1000


def search_tree(points: Array) -> Any:
    """SciPy's `KDTree` of points (n, 3)."""
    from scipy.spatial import KDTree  # slow to import, and most runs screen nothing

    return KDTree(points)


def checked_damping(damping: Any) -> float | None:
    """Thole's factor a: None for None or False, and the usual one for True."""
    if damping is None or isinstance(damping, bool | np.bool_):
        return THOLE_DAMPING if damping else None
    if (factor := as_number(damping, unit.dimensionless, "damping")) <= 0:
        raise InputError(f"damping must be True, False or Thole's positive factor, found {damping}")
    return factor


def checked_sites(polarizabilities: Any, molecules: Any, count: int = -1) -> tuple[Array, IntArray]:
    """Polarizability volumes (sites,) in nm^3, and the molecules' labels as whole numbers from 0."""
    volumes = checked_array(polarizabilities, NM**3, "the polarizabilities", (count,))
    if (volumes < 0).any():
        raise InputError(f"the polarizability of site {volumes.argmin()} (from 0) is negative")
    if volumes.max(initial=0) > _LARGEST_POLARIZABILITY:
        warn(
            f"a polarizability of {volumes.max():.3g} nm^3 is larger than any atom's: "
            "are they in cubic angstrom (0.001 nm^3) or in atomic units?"
        )
    labels = np.asarray(molecules)
    if labels.shape != volumes.shape:
        raise InputError(
            f"molecules must hold one label for each of {len(volumes)} sites, found {labels.shape}"
        )
    if labels.dtype == object:
        numbers: dict[Any, int] = {}
        return volumes, np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.int64)
    return volumes, np.unique(labels, return_inverse=True)[1].astype(np.int64)


class InducedDipoles:
    """Solves mu_a = alpha_a (E_a + sum_b T_ab mu_b) by conjugate gradients, in memory linear in the sites.

    Fields are in e/nm^2, without the Coulomb constant, and dipoles in e nm; both are (sets, 3, sites).

    Args:
        positions: (sites, 3) in nm.
        polarizabilities: (sites,) positive volumes in nm^3.
        labels: (sites,) whole numbers from 0; sites with one label do not polarize each other.
        damping: Thole's factor a, or None.
        numbers, noun: what error messages call the sites.
    """

    def __init__(
        self,
        positions: Array,
        polarizabilities: Array,
        labels: IntArray,
        damping: float | None = None,
        numbers: IntArray | None = None,
        noun: str = "site",
    ) -> None:
        self.positions, self.polarizabilities, self._damping = positions, polarizabilities, damping
        self._numbers, self._noun = np.arange(len(labels)) if numbers is None else numbers, noun
        self._at, self._labels = np.ascontiguousarray(positions.T), labels.astype(float)
        self._centred = self._at - self._at[:, :1]
        self._thole = np.zeros(0) if damping is None else damping**0.5 / polarizabilities ** (1 / 6)
        self._tree = search_tree(positions)
        self._check_pairs()

    def _check_pairs(self) -> None:
        """Refuse a pair that diverges by itself, even if the field happens not to excite it."""
        alpha = self.polarizabilities
        reach = max((2 * alpha.max(initial=0)) ** (1 / 3), COINCIDENT)
        i, j = self._tree.query_pairs(reach, output_type="ndarray").T
        i, j = (ends[self._labels[i] != self._labels[j]] for ends in (i, j))
        r = np.linalg.norm(self.positions[i] - self.positions[j], axis=1)
        if (r < COINCIDENT).any():
            raise self._divergence()
        third, fifth = np.ones((2, len(r)))
        if self._damping is not None and len(r):
            third, fifth = np.array([thole_factors(v) for v in r * self._thole[i] * self._thole[j]]).T
        if (np.maximum(3 * fifth - third, third) * np.sqrt(alpha[i] * alpha[j]) >= r**3).any():
            raise self._divergence()

    def _divergence(self) -> InputError:
        # Enough neighbours that one of them belongs to another molecule.
        enough = min(int(np.bincount(self._labels.astype(int)).max()) + 1, len(self._labels))
        closest = np.inf, 0, 0
        for i, (position, label) in enumerate(zip(self.positions, self._labels, strict=True)):
            distances, near = self._tree.query(position, range(1, enough + 1))
            k = (self._labels[near] != label).argmax()
            closest = min(closest, (distances[k], i, near[k]))
        distance, i, j = closest
        advice = (
            "Thole damping (damping=True)" if self._damping is None else "stronger damping (a smaller factor)"
        )
        return InputError(
            f"the induced dipoles diverge. The closest pair that polarize each other is {self._noun}s "
            f"{self._numbers[i]} and {self._numbers[j]} (from 0), {distance:.3f} nm apart. Use {advice}, or "
            "give bonded sites one molecule label; positions are in nm, and polarizabilities in nm^3"
        )

    def refuse_overlap(self, points: Array, name: str) -> None:
        """Refuse points (n, 3) of a chromophore that lie on a site."""
        distances, nearest = self._tree.query(points)
        if distances[atom := distances.argmin()] < COINCIDENT:
            raise InputError(
                f"the polarizable {self._noun} {self._numbers[nearest[atom]]} (from 0) lies on an atom of "
                f"{name}; the sites must be the environment alone"
            )

    def field_of(self, positions: Array, charges: Array, labels: IntArray | None = None) -> Array:
        """The field (3, sites) of charges at positions (n, 3); with `labels`, not on their own molecules."""
        own = np.full(len(charges), -1.0) if labels is None else labels.astype(float)
        return charge_field(self._at, self._labels, np.array(positions, order="C"), own, np.array(charges))

    def solve(self, fields: Array, tolerance: float = 1e-8) -> tuple[Array, Array]:
        """The dipoles in the applied `fields`, and the residuals, at most `tolerance` of those fields."""
        dipoles, residuals = np.zeros(fields.shape), np.array(fields, order="C")
        targets = tolerance * self._sizes(fields)
        for _ in range(_MAX_REFINEMENTS):
            sizes = self._sizes(residuals)
            if not len(active := np.flatnonzero(sizes > targets)):
                return dipoles, residuals
            scales, wanted = sizes[active, None, None], targets[active] / sizes[active]
            dipoles[active] += scales * self._rough(
                residuals[active] / scales, np.maximum(0.9 * wanted, _ROUGH)
            )
            residuals[active] = fields[active] - self._apply(dipoles[active], np.float64)
        raise self._divergence()

    def _sizes(self, fields: Array) -> Array:
        return np.sqrt(_dots(fields, self.polarizabilities * fields))

    def _apply(self, dipoles: Array, precision: type) -> Array:
        """The applied fields in which these are the induced dipoles."""
        arrays: Iterable[Array] = (
            np.ascontiguousarray(a, precision) for a in (self._centred, self._labels, self._thole, dipoles)
        )
        return dipoles / self.polarizabilities - dipole_fields(*arrays)

    def _rough(self, residuals: Array, targets: Array) -> Array:
        """Conjugate gradients with the sums in single precision, which is twice as fast."""
        dipoles, directions = np.zeros(residuals.shape), self.polarizabilities * residuals
        norms = _dots(residuals, directions)
        for _ in range(_MAX_ITERATIONS):
            if not len(active := np.flatnonzero(norms > targets**2)):
                return dipoles
            along = directions[active]
            images = self._apply(along, np.float32)
            curvatures = _dots(along, images)
            if not (curvatures > 0).all():  # the energy has no minimum
                break
            steps = (norms[active] / curvatures)[:, None, None]
            dipoles[active] += steps * along
            residuals[active] -= steps * images
            scaled = self.polarizabilities * residuals[active]
            previous, norms[active] = norms[active], _dots(residuals[active], scaled)
            directions[active] = scaled + (norms[active] / previous)[:, None, None] * along
        raise self._divergence()

    def interactions(self, fields: Array) -> Array:
        """-E_i . mu(E_j), (sets, sets) in e^2/nm, from one solve for each field.

        Adding -mu_i . residual_j makes the error quadratic in the residuals, so half the iterations do.
        """
        dipoles, residuals = self.solve(fields, _LOOSE if len(self._labels) > _FEW_SITES else _ROUGH)
        matrix, sizes = _variational(fields, dipoles, residuals), self._sizes(residuals)
        if (np.outer(sizes, sizes) > _ACCURACY * np.abs(matrix)).any():  # weak couplings need more
            more, residuals = self.solve(residuals, 0.01)
            matrix = _variational(fields, dipoles + more, residuals)
        return matrix


def _variational(fields: Array, dipoles: Array, residuals: Array) -> Array:
    matrix = -np.tensordot(fields + residuals, dipoles, ([1, 2], [1, 2]))
    return (matrix + matrix.T) / 2


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("kxs,kxs->k", first, second)
