"""The field of all sources at one centre's sites, and its gradient."""

import math

import numpy as np

from ...platforms.cpu.small_arrays import relative_to
from ...platforms.interface import Sources
from ...units import Array, IntArray
from ..frame import Frame
from .sources import Sites, SystemCharges

_CHARGES = SystemCharges()
_NO_PHASES = np.zeros((0, 0), np.complex128)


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


class SiteField:
    """The field at one centre's sites, in kJ/mol per unit of each multipole (see `platforms.interface`).

    Args:
        frame: the particles.
        origin: a point among the sites.
        sites: (sites, 3).
        special: the centre's own particles and their exception partners, with positions (m, 3) next to the
            sites and weights for each site. All other images of these act as ordinary charges.
    """

    def __init__(self, frame: Frame, origin: Array, sites: Array, special: Sources) -> None:
        self._arms, special_at, radius = relative_to(
            origin, sites, special.positions, special.weights.shape[2]
        )
        self._frame, self._origin = frame, origin
        self._special = Sources(special.particles, special_at, special.weights)
        reach = frame.law.cutoff + radius
        box = frame.box if math.isfinite(reach) else None
        self._nearby = frame.kernels.gather(frame.positions, frame.charges, box, origin, reach, self._special)
        self._last: tuple[IntArray, Sites] | None = None

    def _sites(self, chosen: IntArray) -> Sites:
        """Some of the sites. The last choice is kept, since the gradient follows the field."""
        if self._last is None or self._last[0] is not chosen:
            (particles, positions, weights), frame, arms = (
                self._special,
                self._frame,
                self._arms.take(chosen, 0),
            )
            special, phases = Sources(particles, positions, weights.take(chosen, 0)), _NO_PHASES
            if frame.ewald is not None:
                phases = frame.kernels.phases(arms, self._origin, frame.ewald.waves)
            self._last = chosen, Sites(frame, self._origin, arms, special, self._nearby, phases)
        return self._last[1]

    def field(self, chosen: IntArray, components: int) -> Array:
        """The field (chosen, components) at the sites with the indices `chosen`."""
        field = _CHARGES.field(sites := self._sites(chosen), components)
        for source in self._frame.sources:
            field += source.field(sites, components)
        return field

    def gradient(self, chosen: IntArray, multipoles: Array, out: Array) -> Array:
        """The gradient of sum multipoles . field: the sites' is returned, and the particles' added to `out`."""
        on_sites = _CHARGES.gradient(sites := self._sites(chosen), multipoles, out)
        for source in self._frame.sources:
            on_sites += source.gradient(sites, multipoles, out)
        return on_sites
