"""Products with the matrices A and B of linear response, for singlets or for an unrestricted reference."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pyscf import lib, scf

from ....units import Array

# From symmetric, spin-summed changes of the density (m, basis, basis) to the potentials that they induce.
Reaction: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Orbitals:
    """The orbitals (columns) between which one spin is excited, and their energy gaps (occupied, virtual)."""

    occupied: Array
    virtual: Array
    gaps: Array


class ResponseMatrix:
    """A = gaps + kernel - c (ij|ab) and B = kernel - c (ib|ja), on rows of all channels' amplitudes.

    The kernel holds the Coulomb and exchange-correlation response, and an environment's `reaction`.
    """

    def __init__(self, field: Any, frozen: int, tamm_dancoff: bool, reaction: Reaction | None = None) -> None:
        self._field, self._tamm_dancoff, self._reaction = field, tamm_dancoff, reaction
        parts = field.mo_coeff, field.mo_energy, field.mo_occ
        self.channels = []
        for orbitals, energies, occupations in (
            zip(*parts, strict=True) if np.ndim(parts[1]) == 2 else [parts]
        ):
            occupied, virtual = np.flatnonzero(occupations > 0)[frozen:], np.flatnonzero(occupations == 0)
            gaps = energies[virtual] - energies[occupied, None]
            self.channels.append(Orbitals(orbitals[:, occupied], orbitals[:, virtual], gaps))
        self._kernel = _exchange_correlation_kernel(field)
        kind = _FittedExchange if getattr(field, "with_df", None) else _ExactExchange
        self._exchange = [
            [kind(field, channel, share, omega) for share, omega in _exchange_shares(field)]
            for channel in self.channels
        ]

    def split(self, rows: Array) -> list[Array]:
        """Each channel's amplitudes (m, occupied, virtual)."""
        blocks = np.split(rows, np.cumsum([c.gaps.size for c in self.channels])[:-1], axis=1)
        return [b.reshape(len(rows), *c.gaps.shape) for b, c in zip(blocks, self.channels, strict=True)]

    def diagonal(self) -> Array:
        """The gaps less the attraction of particle and hole."""
        pairs = zip(self.channels, self._exchange, strict=True)
        return np.concatenate([(c.gaps - sum(t.attraction() for t in terms)).ravel() for c, terms in pairs])

    def __call__(self, rows: Array) -> Array:
        """(1, m, size) with A, or (2, m, size) with A + B and A - B."""
        amplitudes = self.split(rows)
        densities = np.array(
            [c.occupied @ x @ c.virtual.T for c, x in zip(self.channels, amplitudes, strict=True)]
        )
        densities = (densities + densities.swapaxes(2, 3)) / len(self.channels)
        total = densities.sum(axis=0)
        common = self._field.get_j(self._field.mol, total, hermi=1)
        if self._reaction is not None:
            common = common + self._reaction(total)
        results = []
        for channel, x, potential, terms in zip(
            self.channels, amplitudes, common + self._kernel(densities), self._exchange, strict=True
        ):
            kernel = channel.occupied.T @ potential @ channel.virtual
            exchange = sum(term(x, not self._tamm_dancoff) for term in terms) + np.zeros((2, *x.shape))
            a, b = channel.gaps * x + kernel - exchange[0], kernel - exchange[1]
            products = np.array([a] if self._tamm_dancoff else [a + b, a - b])
            results.append(products.reshape(len(products), len(rows), channel.gaps.size))
        return np.concatenate(results, axis=2)


def _exchange_correlation_kernel(field: Any) -> Callable[[Array], Array]:
    """From densities to potentials, both (channels, m, basis, basis), without non-local correlation."""
    if not isinstance(field, scf.hf.KohnShamDFT):
        return np.zeros_like
    integrator, common = field._numint, (field.mol, field.grids, field.xc)
    unrestricted = np.ndim(field.mo_occ) == 2
    cached = integrator.cache_xc_kernel(*common, field.mo_coeff, field.mo_occ, int(unrestricted))
    if unrestricted:
        return lambda densities: integrator.nr_uks_fxc(*common, None, densities, 0, 1, *cached)
    return lambda densities: integrator.nr_rks_fxc(*common, None, densities[0], 0, 1, *cached)[None]


def _exchange_shares(field: Any) -> Sequence[tuple[float, float]]:
    """The shares of exact exchange, each with its range parameter; 0 is the full Coulomb operator."""
    if not isinstance(field, scf.hf.KohnShamDFT):
        return [(1.0, 0.0)]
    omega, long_range, short_range = field._numint.rsh_and_hybrid_coeff(field.xc)
    shares = [(short_range, 0.0), (long_range - short_range if omega else 0.0, omega)]
    return [(share, omega) for share, omega in shares if share]


class _ExactExchange:
    def __init__(self, field: Any, orbitals: Orbitals, share: float, omega: float) -> None:
        self._field, self._orbitals, self._share, self._omega = field, orbitals, share, omega or None

    def attraction(self) -> Array:
        """c (ii|aa), (occupied, virtual)."""
        occupied, virtual = self._orbitals.occupied, self._orbitals.virtual
        if not occupied.size:
            return np.zeros_like(self._orbitals.gaps)
        densities = np.einsum("mi,ni->imn", occupied, occupied)
        potentials = self._field.get_j(self._field.mol, densities, hermi=1, omega=self._omega)
        return self._share * np.sum(virtual * (potentials @ virtual), axis=1)

    def __call__(self, amplitudes: Array, with_b: bool) -> Array:
        """The parts of A and B, (2, m, occupied, virtual)."""
        occupied, virtual = self._orbitals.occupied, self._orbitals.virtual
        matrices = self._field.get_k(self._field.mol, occupied @ amplitudes @ virtual.T, 0, omega=self._omega)
        return self._share * occupied.T @ np.array([matrices, matrices.swapaxes(1, 2)]) @ virtual


class _FittedExchange:
    """In the molecular orbitals, which costs about a tenth of an exchange matrix over atomic ones."""

    def __init__(self, field: Any, orbitals: Orbitals, share: float, omega: float) -> None:
        self._share, self._blocks = share, []
        occupied, virtual = orbitals.occupied, orbitals.virtual
        with field.with_df.range_coulomb(omega) if omega else nullcontext(field.with_df) as fitting:
            for packed in fitting.loop(64):
                tensor = lib.unpack_tril(packed)
                half = occupied.T @ tensor
                self._blocks.append((half @ occupied, half @ virtual, virtual.T @ tensor @ virtual))

    def attraction(self) -> Array:
        """c (ii|aa), (occupied, virtual)."""
        parts = [oo.diagonal(0, 1, 2).T @ vv.diagonal(0, 1, 2) for oo, _, vv in self._blocks]
        return self._share * np.sum(parts, axis=0)

    def __call__(self, amplitudes: Array, with_b: bool) -> Array:
        """The parts of A and B, (2, m, occupied, virtual)."""
        result = np.zeros((2, *amplitudes.shape))
        for oo, ov, vv in self._blocks:
            for k, x in enumerate(amplitudes):
                result[0, k] += np.tensordot(oo, x @ vv, ([0, 1], [0, 1]))
                if with_b:
                    result[1, k] += np.tensordot(x @ ov.swapaxes(1, 2), ov, ([0, 1], [0, 1]))
        return self._share * result
