"""The coupling of two chromophores among polarizable sites."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import checked_array, checked_positive
from ...errors import InputError, warn
from ...units import CHARGE, COULOMB, NM, Array, IntArray, as_array
from .induction import COINCIDENT, InducedDipoles, checked_damping, checked_sites, search_tree

# Transition charges sum to zero; more than this, in e, is not rounding.
_NET_CHARGE = 0.02


@dataclass(frozen=True)
class ScreenedCoupling:
    """Curutchet et al., J. Chem. Theory Comput. 5, 1838 (2009), eqs 13-16, in kJ/mol.

    Attributes:
        direct: the Coulomb interaction of the two sets of transition charges.
        explicit: that of the acceptor's charges with the dipoles that the donor's induce.
        donor_shift, acceptor_shift: each transition's interaction with the dipoles that it induces itself,
            by which the environment's polarization lowers its energy.
    """

    direct: float
    explicit: float
    donor_shift: float
    acceptor_shift: float

    @property
    def total(self) -> float:
        """direct + explicit."""
        return self.direct + self.explicit

    @property
    def screening(self) -> float:
        """total / direct, which Förster's theory takes as 1/n^2; NaN without a direct coupling."""
        return self.total / self.direct if self.direct else float("nan")


def checked_cutoff(cutoff: Any) -> float | None:
    """A positive length in nm, or None."""
    if cutoff is None or np.array_equal(as_array(cutoff, NM, "the cutoff"), np.inf):
        return None
    return checked_positive(cutoff, NM, "the cutoff")


def within(cutoff: float | None, atoms: Array, sites: Array, labels: IntArray) -> np.ndarray:
    """Which sites belong to a molecule that comes within `cutoff` of one of the `atoms`."""
    if cutoff is None:
        return np.ones(len(sites), bool)
    return np.isin(labels, labels[search_tree(atoms).query(sites)[0] <= cutoff])


def _chromophore(value: Any, name: str) -> tuple[Array, Array]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"the {name} must be a pair: (positions, transition charges)")
    positions = checked_array(value[0], NM, f"the {name}'s positions", (-1, 3))
    charges = checked_array(value[1], CHARGE, f"the {name}'s transition charges", (len(positions),))
    if not len(charges):
        raise InputError(f"the {name} has no atoms")
    if abs(charges.sum()) > _NET_CHARGE:
        warn(f"the {name}'s transition charges sum to {charges.sum():.3f} e, expected zero")
    return positions, charges


def screened_coupling(
    donor: Any,
    acceptor: Any,
    sites: Any,
    polarizabilities: Any,
    molecules: Any,
    *,
    damping: float | bool | None = None,
    cutoff: Any = None,
) -> ScreenedCoupling:
    """The coupling of two transitions in a cluster of polarizable sites, without periodic images.

        direct = sum_ab q_a q_b / r_ab        explicit = -sum_k E_k(acceptor) . mu_k(donor)

    Args:
        donor, acceptor: each (positions (atoms, 3) in nm, transition charges (atoms,) in e).
        sites: (sites, 3) in nm.
        polarizabilities: (sites,) volumes in nm^3; zero leaves a site out.
        molecules: (sites,) labels; sites with one label do not polarize each other.
        damping: True for Thole's exponential damping between the sites, or its factor a.
        cutoff: keep only the molecules that come this close to an atom of the donor or the acceptor.

    >>> donor = [[-0.05, 0, 0], [0.05, 0, 0]], [-0.2, 0.2]
    >>> acceptor = [[-0.05, 0, 0.8], [0.05, 0, 0.8]], [-0.2, 0.2]
    >>> round(screened_coupling(donor, acceptor, [[0, 0, 0.4]], [0.00145], [0]).screening, 3)
    0.825
    """
    pair = {"the donor": _chromophore(donor, "donor"), "the acceptor": _chromophore(acceptor, "acceptor")}
    points = as_array(sites, NM, "the sites")
    points = checked_array(points if points.size else points.reshape(0, 3), NM, "the sites", (-1, 3))
    volumes, labels = checked_sites(polarizabilities, molecules, len(points))

    (first, first_charges), (second, second_charges) = pair.values()
    distances = np.linalg.norm(first[:, None] - second, axis=-1)
    if distances.min() < COINCIDENT:
        i, j = np.unravel_index(distances.argmin(), distances.shape)
        raise InputError(
            f"atom {i} of the donor and atom {j} of the acceptor (from 0) are at one place: "
            "two chromophores cannot share atoms"
        )
    direct = COULOMB * first_charges @ (1 / distances) @ second_charges

    near = within(checked_cutoff(cutoff), np.vstack([first, second]), points, labels)
    kept = np.flatnonzero(near & (volumes > 0))
    solver = InducedDipoles(points[kept], volumes[kept], labels[kept], checked_damping(damping), kept)
    for name, (positions, _) in pair.items():
        solver.refuse_overlap(positions, name)
    matrix = COULOMB * solver.interactions(np.array([solver.field_of(*source) for source in pair.values()]))
    return ScreenedCoupling(float(direct), float(matrix[0, 1]), float(matrix[0, 0]), float(matrix[1, 1]))
