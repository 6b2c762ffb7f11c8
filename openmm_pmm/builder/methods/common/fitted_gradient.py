"""Nuclear gradients of a closed shell's ground and excited states, with fitted integrals.

PySCF has none for excited states with density fitting. The Lagrangian is that of Furche and Ahlrichs (J. Chem.
Phys. 117, 7433, 2002). As in PySCF, the integration grid is taken to stand still.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import df, lib
from pyscf.dft import libxc
from pyscf.dft.numint import NumInt
from scipy.linalg import pinvh
from scipy.sparse.linalg import LinearOperator, cg

from ....errors import SimulationError
from ....units import Array
from ...level import Level
from .response_matrix import ResponseMatrix

_TOLERANCE = 1e-5  # of the Z-vector's residual, in hartree
_POINTS, _FITTING_SHELLS = 1008, 24  # at a time; PySCF wants a multiple of 56 points
# The rows of PySCF's basis-function values that hold the second derivatives by x, y and z.
_SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))


def has_fitted_gradient(level: Level) -> bool:
    """Whether `FittedGradient` covers a level: a closed shell, and at most a global hybrid of a GGA."""
    xc = level.xc or "hf"
    return not (level.spin or libxc.is_meta_gga(xc) or libxc.is_nlc(xc) or libxc.rsh_coeff(xc)[0])


class FittedGradient:
    """The gradients (atoms, 3) in hartree/bohr at one converged, density-fitted mean field."""

    def __init__(self, mf: Any) -> None:
        self._mf, self._molecule, self._density = mf, mf.mol, np.asarray(mf.make_rdm1())
        self._xc = getattr(mf, "xc", "hf")
        self._exchange, self._kind = libxc.hybrid_coeff(self._xc), libxc.xc_type(self._xc)

    def ground(self) -> Array:
        """That of the ground state."""
        return self._contract(None, self._ground_weighted)

    def excited(self, plus: Array, minus: Array) -> Array:
        """That of the state with the rows X + Y and X - Y."""
        mf, count = self._mf, self._molecule.nelec[0]
        orbitals, o, v = mf.mo_coeff, slice(count), slice(count, None)
        plus, minus = (row.reshape(count, -1).T / 2**0.5 for row in (plus, minus))
        difference, even, odd = np.zeros((3, orbitals.shape[1], orbitals.shape[1]))
        difference[o, o], difference[v, v] = -plus.T @ plus - minus.T @ minus, plus @ plus.T + minus @ minus.T
        even[v, o], even[o, v], odd[v, o], odd[o, v] = plus, plus.T, minus, -minus.T
        densities = orbitals @ np.array([difference, even, odd]) @ orbitals.T
        potentials = 2 * self._response(densities)
        potentials[0] += 2 * self._third_derivative(densities[1])
        field, *fields = orbitals.T @ potentials @ orbitals

        pull, weighted = field[v, o].copy(), np.zeros_like(field)
        for f, x in zip(fields, (plus, minus), strict=True):
            pull += f[v, v].T @ x - x @ f[o, o].T
            weighted[o, o] += x.T @ f[v, o]
            weighted[v, v] += x @ f[v, o].T
            weighted[v, o] += 2 * x @ f[o, o].T
        turn = np.zeros_like(field)
        turn[v, o] = self._z_vector(-2 * pull.T).T
        answer = self._response((orbitals @ (turn + turn.T) @ orbitals.T)[None])[0]
        weighted[o, o] += (field + orbitals.T @ answer @ orbitals)[o, o]
        weighted += (difference + turn) * mf.mo_energy
        densities[0] += orbitals @ (turn + turn.T) @ orbitals.T / 2
        return self._contract(densities, self._ground_weighted + orbitals @ weighted @ orbitals.T)

    @cached_property
    def _ground_weighted(self) -> Array:
        return (self._mf.mo_coeff * self._mf.mo_occ * self._mf.mo_energy) @ self._mf.mo_coeff.T

    @cached_property
    def _response(self) -> Any:
        return self._mf.gen_response(hermi=0)

    @cached_property
    def _hessian(self) -> ResponseMatrix:
        return ResponseMatrix(self._mf, 0, False)

    def _z_vector(self, target: Array) -> Array:
        """The solution (occupied, virtual) of (A + B) z = target."""
        shape, gaps = (target.size,) * 2, self._hessian.channels[0].gaps.ravel()
        solution, failed = cg(
            LinearOperator(shape, lambda z: self._hessian(z[None])[0, 0], dtype=float),
            target.ravel(),
            M=LinearOperator(shape, lambda z: z / gaps, dtype=float),
            atol=_TOLERANCE,
            maxiter=200,
        )
        if failed:
            raise SimulationError("the orbitals' response did not converge, so the state has no gradient")
        return solution.reshape(target.shape)

    def _grid(self, deriv: int, order: int) -> Iterator[tuple[Array, list[Array]]]:
        """Blocks of basis-function values, with the functional's weighted derivatives by (rho, grad rho)."""
        if self._kind == "HF":
            return
        integrator, count = NumInt(), 4 if self._kind == "GGA" else 1
        for values, _, weights, _ in integrator.block_loop(
            self._molecule, self._mf.grids, deriv=deriv, blksize=_POINTS
        ):
            values = values.transpose(0, 2, 1)
            rho = _on_grid(values, self._density @ values[0])[:count]
            derivatives = integrator.eval_xc_eff(self._xc, rho, order, xctype=self._kind)[1 : order + 1]
            yield (
                values,
                [np.pad(d * weights, [(0, 4 - count)] * (d.ndim - 1) + [(0, 0)]) for d in derivatives],
            )

    def _third_derivative(self, transition: Array) -> Array:
        """The matrix of the potential k_xc rho rho, for a transition density rho."""
        matrix = np.zeros_like(transition)
        for values, (_, _, third) in self._grid(1, 3):
            rho = _on_grid(values, transition @ values[0])
            potential = np.einsum("xyzg,yg,zg->xg", third, rho, rho) * [[0.5], [1], [1], [1]]
            matrix += np.einsum("xg,xmg->mg", potential, values) @ values[0].T
        return matrix + matrix.T

    def _contract(self, excited: Array | None, weighted: Array) -> Array:
        """The Lagrangian's derivative at fixed matrices over the basis.

        `excited` holds the relaxed difference density, and the even and the odd transition density.
        """
        molecule, plain = self._molecule, self._mf.nuc_grad_method()
        total = self._density if excited is None else self._density + excited[0]
        core = plain.hcore_generator(molecule)
        gradient = plain.grad_nuc() + [np.tensordot(core(atom), total) for atom in range(molecule.natm)]
        by_function = self._functional(excited) - np.einsum(
            "xmn,mn->mx", plain.get_ovlp(molecule), weighted + weighted.T
        )
        by_orbital, by_fitting = self._two_electron(excited)
        return gradient + _by_atom(molecule, by_function + by_orbital) + _by_atom(self._fit[0], by_fitting)

    def _functional(self, excited: Array | None) -> Array:
        """The exchange-correlation part, (basis, 3) for the motion of each basis function."""
        result = np.zeros((self._molecule.nao, 3))
        densities = [self._density] if excited is None else [self._density + excited[0], *excited[:2]]
        for values, derivatives in self._grid(2, 1 if excited is None else 3):
            terms = [(densities[0], derivatives[0])]
            if excited is not None:
                change, rho = (_on_grid(values, density @ values[0]) for density in densities[1:])
                answer = np.einsum("xyg,yg->xg", derivatives[1], change)
                answer += np.einsum("xyzg,yg,zg->xg", derivatives[2], rho, rho)
                kernel = np.einsum("xyg,yg->xg", derivatives[1], rho)
                terms += [(self._density, answer), (densities[2], 2 * kernel)]
            first = sum(d @ np.einsum("xg,xmg->mg", potential, values[:4]) for d, potential in terms)
            halves = [(d @ values[0], potential) for d, potential in terms]
            result -= 2 * np.einsum("xmg,mg->mx", values[1:4], first)
            for y, rows in enumerate(_SECOND):
                second = sum(half * potential[1 + y] for half, potential in halves)
                for x, row in enumerate(rows):
                    result[:, x] -= 2 * np.einsum("mg,mg->m", values[row], second)
        return result

    @cached_property
    def _fit(self) -> tuple[Any, Array]:
        """The fitting basis, and the coefficients (fitting, pairs) of each pair of basis functions in it."""
        basis = df.addons.make_auxmol(self._molecule, self._mf.with_df.auxbasis)
        integrals = df.incore.aux_e2(self._molecule, basis, aosym="s2ij")
        return basis, pinvh(basis.intor("int2c2e"), atol=1e-10, rtol=0) @ integrals.T

    def _two_electron(self, excited: Array | None) -> tuple[Array, Array]:
        """The Coulomb and exchange part, for the motion of each basis function and each fitting function."""
        molecule, (basis, coefficients), ground = self._molecule, self._fit, self._density
        # Each pair of densities adds (A|B) - c/2 K(A, B) to the energy.
        pairs = [(ground, ground / 2)]
        if excited is not None:
            pairs = [(ground, ground / 2 + excited[0]), (excited[1], excited[1]), (excited[2], excited[2])]
        twice = lib.pack_tril(2 - np.eye(molecule.nao))
        by_orbital, by_fitting = np.zeros((molecule.nao, 3)), np.zeros((basis.nao, 3))
        metric_slopes, starts = basis.intor("int2c2e_ip1"), basis.ao_loc_nr()
        for first in range(0, basis.nbas, _FITTING_SHELLS):
            last = min(first + _FITTING_SHELLS, basis.nbas)
            block = slice(starts[first], starts[last])
            fitted = lib.unpack_tril(coefficients[block])
            half = np.zeros_like(fitted)
            for a, b in pairs:
                half += np.multiply.outer(np.tensordot(fitted, a), b / 2)
                half += np.multiply.outer(np.tensordot(fitted, b), a / 2)
                if self._exchange:
                    half -= (self._exchange / 2 * a) @ fitted @ b.T
            pull = half + half.swapaxes(1, 2)
            shells = (0, molecule.nbas, 0, molecule.nbas, first, last)
            slopes = df.incore.aux_e2(molecule, basis, "int3c2e_ip1", comp=3, shls_slice=shells)
            moved = 2 * np.einsum("xpnm,pnm->pmx", slopes.transpose(0, 3, 2, 1), pull)
            by_orbital -= moved.sum(axis=0)
            # The integral stays the same if all three functions move.
            metric = (lib.pack_tril(pull) * twice) @ coefficients.T
            by_fitting[block] = moved.sum(axis=1) + np.einsum("xpq,pq->px", metric_slopes[:, block], metric)
        return by_orbital, by_fitting


def _on_grid(values: Array, half: Array) -> Array:
    """A symmetric density and its gradient (4, points), from its product with the basis functions' values."""
    return np.einsum("xmg,mg->xg", values[:4], half) * [[1], [2], [2], [2]]


def _by_atom(molecule: Any, rows: Array) -> Array:
    return np.array([rows[start:stop].sum(axis=0) for *_, start, stop in molecule.aoslice_by_atom()])
