"""The ground state's minimum, by geomeTRIC."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import ci
from tqdm import tqdm

from ...errors import SimulationError, require
from ...units import ANGSTROM, BOHR, Array
from ..casscf.gradient import mean_gradient
from ..level import Level
from ..methods.casscf import casscf_states, solve_casscf
from ..methods.common.mean_field import converge, make_mean_field
from ..methods.common.molecule import frozen_orbitals, make_molecule

_MAX_STEPS = 200


class GroundState:
    """The energy and gradient in atomic units; each geometry starts from the last one's orbitals.

    That is Hartree-Fock for cis, Kohn-Sham for tda and tddft, CISD on Hartree-Fock orbitals for cisd, and for
    casscf the active space optimised for the ground state alone.
    """

    def __init__(self, symbols: Sequence[str], level: Level) -> None:
        self._symbols, self._level = symbols, level
        self._guess: Any = None

    def __call__(self, positions: Array) -> tuple[float, Array]:
        level = self._level
        molecule = make_molecule(self._symbols, positions, level)
        if level.method == "casscf":
            # The averaged orbitals come first, so that the active space is the one that the model will have.
            guess = self._guess or casscf_states(solve_casscf(molecule, level))
            solution = solve_casscf(molecule, replace(level, states=1, higher_spin=0), guess=guess)
            self._guess = casscf_states(solution)
            return float(solution.energies[0]), mean_gradient(solution)
        method = converge(make_mean_field(molecule, level), self._guess)
        self._guess = np.array(method.make_rdm1())
        if level.method == "cisd":
            method = ci.CISD(method, frozen=frozen_orbitals(molecule, level) or None).run()
            if not method.converged:
                raise SimulationError("CISD did not converge during the optimisation")
        gradient = method.nuc_grad_method().kernel()
        # A coarse grid leaves a net force, on which the optimiser would never converge.
        return float(method.e_tot), gradient - gradient.mean(axis=0)


def optimize_geometry(
    symbols: Sequence[str], positions: Array, level: Level, progress: bool = False
) -> Array:
    """The ground state's stationary point (atoms, 3) in nm that lies downhill of `positions`."""
    geometric = require("geometric", "build")
    if len(symbols) == 1:
        return positions
    logging.getLogger("geometric.nifty").setLevel(logging.WARNING)
    ground = GroundState(symbols, level)
    molecule = geometric.molecule.Molecule()
    molecule.elem, molecule.xyzs = list(symbols), [positions / ANGSTROM]

    def evaluate(coordinates: Array, _: str) -> dict[str, Any]:
        energy, gradient = ground(coordinates.reshape(-1, 3) * BOHR)
        bar.set_postfix_str(f"energy {energy:.6f}, largest force {np.abs(gradient).max():.1e}", refresh=False)
        bar.update()
        return {"energy": energy, "gradient": gradient.ravel()}

    engine = geometric.engine.Engine(molecule)
    engine.calc_new = evaluate
    internal = geometric.internal.DelocalizedInternalCoordinates(
        molecule, build=True, connect=False, addcart=False
    )
    settings = geometric.params.OptParams(maxiter=_MAX_STEPS, subfrctor=2)
    # geomeTRIC's own driver would take over the process's logging, and write into the working folder.
    with (
        tempfile.TemporaryDirectory() as folder,
        tqdm(desc="optimising", unit="step", disable=not progress) as bar,
    ):
        try:
            path = geometric.optimize.Optimize(
                positions.ravel() / BOHR, molecule, internal, engine, folder, settings
            )
        except geometric.errors.Error as error:
            raise SimulationError(
                f"the geometry did not converge ({type(error).__name__}); start from a better one"
            ) from error
    return np.array(path.xyzs[-1]) * ANGSTROM
