"""The field of a System's charges at a set of sites, and its gradient."""

from functools import cached_property

import numpy as np
from numba import njit

from ..errors import InputError
from ..platforms.interface import ComplexArray, Kernels, PairLaw, Sources
from ..units import COULOMB, NM, Array, as_array
from .environment import Environment
from .ewald import ewald_sum

_BARE = PairLaw(np.inf, (0.0, 0.0))
# Beyond this distance from the origin, in nm, a simulation has blown up.
_FARTHEST = 1e9


def _reaction_field(cutoff: float, dielectric: float) -> PairLaw:
    """OpenMM's 1/r + k r^2 - c."""
    k = (dielectric - 1) / (2 * dielectric + 1) / cutoff**3
    return PairLaw(cutoff, (1 / cutoff + k * cutoff**2, -k))


def exception_weights(method: str, scales: Array, charges: Array) -> Array:
    """The `Sources.weights` (sites, 3, m) of charges (m,) whose pairs with the sites have `scales` (sites, m).

    NaN marks an ordinary pair. As in OpenMM, a scaled pair is plain Coulomb at any distance, so in the Ewald
    sum its share of reciprocal space is taken back.
    """
    ordinary = np.isnan(scales)
    scales = np.where(ordinary, 1.0, scales)
    if method == "ewald":
        parts = [scales, np.ones_like(scales), scales - 1]
    else:
        parts = [scales, ordinary, np.where(ordinary, 0, scales)]
    return np.stack(parts, axis=1) * charges


class Frame:
    """One configuration of all particles. Centres that share it share its reciprocal-space sum.

    It keeps the arrays that it is given; `Frame.checked` takes a user's and copies them.
    """

    def __init__(
        self, environment: Environment, kernels: Kernels, positions: Array, box: Array | None
    ) -> None:
        self.environment = environment
        self.kernels = kernels
        self.positions = positions
        self.box = None if environment.box is None else environment.box if box is None else box
        self.ewald = ewald_sum(self.box) if environment.method == "ewald" and self.box is not None else None
        if self.ewald is not None:
            self.law = self.ewald.law
        elif environment.method == "reaction-field":
            self.law = _reaction_field(environment.cutoff, environment.dielectric)
        else:
            self.law = _BARE

    @classmethod
    def checked(cls, environment: Environment, kernels: Kernels, positions: object, box: object) -> "Frame":
        """A frame from positions (particles, 3) and box vectors (3, 3) or None, as `Quantity`s or in nm."""
        points = as_array(positions, NM, "positions").copy()
        if points.shape != (len(environment.charges), 3):
            raise InputError(
                f"the System has {len(environment.charges)} particles, but the positions have the shape {points.shape}"
            )
        if not is_sound(points):
            raise InputError(f"the position of particle {first_unsound(points)} (from 0) is NaN or infinite")
        if box is None or environment.box is None:
            return cls(environment, kernels, points, None)
        vectors = as_array(box, NM, "the box").copy()
        if vectors.shape != (3, 3) or not is_sound(vectors) or abs(np.linalg.det(vectors)) < 1e-6:
            raise InputError(f"the box must be three independent vectors as rows, found {vectors.tolist()}")
        return cls(environment, kernels, points, vectors)

    def holds(self, positions: Array, box: Array | None) -> bool:
        """Whether these are exactly this frame's positions and box."""
        # One coordinate tells most frames apart, without a pass over all of them.
        if positions[0, 0] != self.positions[0, 0] or positions.tobytes() != self.positions.tobytes():
            return False
        return self.box is None or (box is not None and box.tobytes() == self.box.tobytes())

    @cached_property
    def inverse_box(self) -> Array:
        """The inverse of the matrix of box vectors."""
        assert self.box is not None
        return np.linalg.inv(self.box).astype(float) if self.ewald is None else self.ewald.waves.inverse

    @cached_property
    def wave_potential(self) -> ComplexArray:
        """The amplitudes A of the smooth part of the potential, Re sum_k A_k exp(i k . r)."""
        assert self.ewald is not None
        factors = self.kernels.structure_factors(self.positions, self.environment.charges, self.ewald.waves)
        return self.ewald.weights * factors.conj()


@njit(cache=True, fastmath={"reassoc"})
def is_sound(positions: Array) -> bool:
    """Whether all positions are finite, and not those of a simulation that has blown up."""
    flat, total = positions.ravel(), 0.0
    for i in range(len(flat)):
        total += flat[i] ** 2
    return total < _FARTHEST**2


def first_unsound(positions: Array) -> int:
    """The particle to blame when `is_sound` fails."""
    return int(np.abs(positions).max(axis=1).argmax())


class SiteField:
    """The field at one centre's sites, in kJ/mol per unit of each multipole (see `platforms.interface`).

    Args:
        frame: the particles.
        origin: a point among the sites.
        sites: (sites, 3), relative to `origin`.
        special: the centre's own particles and their exception partners, next to the sites and relative to
            `origin`, with weights for each site. All other images of these act as ordinary charges.
    """

    def __init__(self, frame: Frame, origin: Array, sites: Array, special: Sources) -> None:
        self._frame, self._origin, self._sites, self._special = frame, origin, sites, special
        reach = frame.law.cutoff + np.sqrt(np.einsum("sx,sx->s", sites, sites).max())
        box = frame.box if np.isfinite(reach) else None
        self._ordinary = frame.kernels.gather(
            frame.positions, frame.environment.charges, box, origin, reach, special
        )
        self._last_phases: tuple[np.ndarray | None, ComplexArray] = None, np.zeros(0, complex)

    def _sources(self, chosen: np.ndarray) -> tuple[Sources, Sources]:
        particles, positions, weights = self._special
        return self._ordinary, Sources(particles, positions, weights[chosen])

    def _phases(self, chosen: np.ndarray) -> ComplexArray:
        assert self._frame.ewald is not None
        if self._last_phases[0] is not chosen:
            self._last_phases = chosen, self._frame.ewald.phases(self._sites[chosen] + self._origin)
        return self._last_phases[1]

    def field(self, chosen: np.ndarray, components: int) -> Array:
        """The field (chosen, components) at the sites with the indices `chosen`."""
        frame, sites = self._frame, self._sites[chosen]
        ordinary, special = self._sources(chosen)
        field = frame.kernels.pair_field(sites, ordinary, frame.law, components)
        field += frame.kernels.pair_field(sites, special, frame.law, components)
        if frame.ewald is not None:
            field += (
                self._phases(chosen) @ (frame.ewald.derivatives[:components] * frame.wave_potential).T
            ).real
            field[:, 0] += frame.ewald.background * frame.environment.charges.sum()
        return COULOMB * field

    def gradient(self, chosen: np.ndarray, multipoles: Array, out: Array) -> Array:
        """The gradient of sum multipoles . field: the sites' is returned, and the sources' added to `out`."""
        frame, sites, multipoles = self._frame, self._sites[chosen], COULOMB * multipoles
        ordinary, special = self._sources(chosen)
        on_sites = frame.kernels.pair_gradient(sites, multipoles, ordinary, frame.law, out)
        on_sites += frame.kernels.pair_gradient(sites, multipoles, special, frame.law, out)
        if (ewald := frame.ewald) is not None:
            factors = (multipoles @ ewald.derivatives[: multipoles.shape[1]]) * self._phases(chosen)
            on_sites -= (factors * frame.wave_potential).imag @ ewald.vectors
            amplitudes = ewald.weights * factors.sum(axis=0).conj()
            frame.kernels.wave_gradient(
                frame.positions, frame.environment.charges, ewald.waves, amplitudes, out
            )
        return on_sites
