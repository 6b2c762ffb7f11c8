"""Density-fitted integrals held in memory, and the Coulomb and exchange matrices made of them."""

import os
import warnings
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from pyscf import df, gto, lib, scf

from ...errors import InputError
from ..embedding.point_charges import PointCharges

_BLOCK = 16  # auxiliary functions at a time, so that a block stays in the cache
_NEGLIGIBLE = 1e-15  # in single precision, products of smaller integrals underflow, which is slow


@dataclass(frozen=True)
class Fields:
    """What one pass over the integrals gives for a set of orbitals, in the atomic-orbital basis.

    ``inactive_fock`` is h + 2J - K of the core, (n, n); ``coulomb`` is (tu|μν), (active, active,
    n, n); ``half`` is the fitted (P|tμ), (active, auxiliary, n).
    """

    core_energy: float
    inactive_fock: np.ndarray
    coulomb: np.ndarray
    half: np.ndarray

    def active_fock(self, density: np.ndarray) -> np.ndarray:
        """J - K/2 of an active one-particle density matrix."""
        n = self.half.shape[-1]
        mixed = np.tensordot(density.astype(self.half.dtype), self.half, 1)
        exchange = self.half.reshape(-1, n).T @ mixed.reshape(-1, n)
        return np.tensordot(density, self.coulomb, 2) - 0.5 * exchange


class Integrals:
    """The Hamiltonian of one geometry, with (μν|λσ) = Σ_P B^P_μν B^P_λσ.

    ``single`` stores B in single precision: twice as fast, with a noise of about 1e-7 of the
    total energy.
    """

    def __init__(
        self,
        molecule: gto.Mole,
        auxiliary_basis: str | dict | None = None,
        embedding: PointCharges | None = None,
        single: bool = False,
    ) -> None:
        self.molecule = molecule
        with warnings.catch_warnings(action="ignore"):  # PySCF's advice to install further packages
            auxiliary_basis = auxiliary_basis or df.addons.make_auxbasis(molecule)
        self.auxiliary = df.addons.make_auxmol(molecule, auxiliary_basis)
        _check_memory(molecule.nao, self.auxiliary.nao, single)
        self._fit(single)
        self._embed(embedding)

    def moved(self, coordinates: np.ndarray) -> Self:
        """The integrals at other coordinates (atoms, 3) in bohr, without reading the basis sets again."""
        other = copy(self)
        other.molecule = self.molecule.set_geom_(coordinates, "bohr", inplace=False)
        other.auxiliary = self.auxiliary.set_geom_(coordinates, "bohr", inplace=False)
        other._fit(self.tensor.dtype == np.float32)
        other._embed(self.embedding)
        return other

    def _fit(self, single: bool) -> None:
        self.overlap = self.molecule.intor_symmetric("int1e_ovlp")
        packed = df.incore.cholesky_eri(self.molecule, auxmol=self.auxiliary)
        if single:
            packed = packed.astype(np.float32)
            packed[np.abs(packed) < _NEGLIGIBLE] = 0
        self.tensor = packed.take(lib.square_mat_in_trilu_indices(self.molecule.nao), axis=1)

    def among(self, embedding: PointCharges | None) -> Self:
        """The same molecule among these charges, or in vacuum; their own energy is left out."""
        other = copy(self)
        other._embed(embedding)
        return other

    def _embed(self, embedding: PointCharges | None) -> None:
        molecule, self.embedding = self.molecule, embedding
        self.core_hamiltonian = scf.hf.get_hcore(molecule)
        self.nuclear_energy = float(molecule.energy_nuc())
        if embedding is not None:
            matrix, energy = embedding.operator(molecule)
            self.core_hamiltonian += matrix
            self.nuclear_energy += energy

    def fields(self, core: np.ndarray, active: np.ndarray) -> Fields:
        """One half-transformation, for core and active orbitals given as columns."""
        matrices, exchange, half = self._contract(core, active)
        rows, columns = np.tril_indices(len(half))
        coulomb = np.empty((len(half), len(half), *exchange.shape))
        coulomb[rows, columns] = coulomb[columns, rows] = matrices[1:]
        fock = self.core_hamiltonian + 2 * matrices[0] - exchange
        energy = self.nuclear_energy + np.sum(core * ((self.core_hamiltonian + fock) @ core))
        return Fields(float(energy), fock, coulomb, half)

    def _contract(self, core: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """J of the core and of each active pair, K of the core, and (P|tμ)."""
        dtype = self.tensor.dtype
        n, cores, actives = len(core), core.shape[1], active.shape[1]
        occupied = np.ascontiguousarray(np.hstack([core, active]).T, dtype)
        rows, columns = np.tril_indices(actives)
        exchange = np.zeros((n, n))
        half = np.empty((actives, len(self.tensor), n), dtype)
        core_fit = np.empty(len(self.tensor), dtype)
        for start, stop in lib.prange(0, len(self.tensor), _BLOCK):
            block = (occupied @ self.tensor[start:stop]).transpose(1, 0, 2)
            half[:, start:stop] = block[cores:]
            inactive = block[:cores].reshape(-1, n)
            exchange += inactive.T @ inactive
            core_fit[start:stop] = np.einsum("ipm,im->p", block[:cores], core.T, dtype=float)
        pair_fit = (half @ occupied[cores:].T)[rows, :, columns]
        fits = np.vstack([core_fit, pair_fit])
        flat = self.tensor.reshape(len(self.tensor), -1)
        matrices = np.zeros((len(fits), n * n))
        for start, stop in lib.prange(0, len(flat), 8 * _BLOCK):
            matrices += fits[:, start:stop] @ flat[start:stop]
        return matrices.reshape(-1, n, n), exchange, half

    def coulomb_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """J and K of a positive semidefinite density matrix, or of a stack of them."""
        if density.ndim == 3:
            coulombs, exchanges = zip(*map(self.coulomb_exchange, density), strict=True)
            return np.array(coulombs), np.array(exchanges)
        values, vectors = np.linalg.eigh(density)
        factor = vectors[:, values > 1e-10] * np.sqrt(values[values > 1e-10])
        matrices, exchange, _ = self._contract(factor, factor[:, :0])
        return matrices[0], exchange

    def transformed(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The fitted (P|lr), (auxiliary, left, right); cheapest with the smaller set left."""
        dtype = self.tensor.dtype
        rows, columns = np.ascontiguousarray(left.T, dtype), np.ascontiguousarray(right, dtype)
        result = np.empty((len(self.tensor), len(rows), columns.shape[1]), dtype)
        for start, stop in lib.prange(0, len(self.tensor), _BLOCK):
            result[start:stop] = rows @ self.tensor[start:stop] @ columns
        return result


def _check_memory(functions: int, auxiliary: int, single: bool) -> None:
    needed = (6 if single else 12) * auxiliary * functions**2
    if needed > (installed := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")):
        raise InputError(
            f"CASSCF with {functions} basis functions needs {needed / 2**30:.0f} GiB for its integrals, and "
            f"this computer has {installed / 2**30:.0f}; use a smaller basis"
        )
