"""The ground state's minimum, by geomeTRIC."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from ...errors import SimulationError, require
from ...units import ANGSTROM, BOHR, HARTREE, Array
from ..level import Level
from ..methods.common.solve import solve_states

_MAX_STEPS = 200


def optimize_geometry(
    symbols: Sequence[str], positions: Array, level: Level, progress: bool = False
) -> Array:
    """The ground state's stationary point (atoms, 3) in nm that lies downhill of `positions`.

    That is Hartree-Fock's for cis, Kohn-Sham's for tda and tddft, that of CISD on Hartree-Fock orbitals for
    cisd, and for casscf that of the active space optimised for the ground state alone.
    """
    geometric = require("geometric", "build")
    if len(symbols) == 1:
        return positions
    logging.getLogger("geometric.nifty").setLevel(logging.WARNING)
    ground, states = replace(level, states=1, higher_spin=0, averaged_states=None), None
    if level.method == "casscf":
        # The averaged orbitals come first, so that the active space is the one that the model will have.
        states = solve_states(symbols, positions, level)
    else:
        ground = replace(ground, active=None, active_orbitals=None)
    molecule = geometric.molecule.Molecule()
    molecule.elem, molecule.xyzs = list(symbols), [positions / ANGSTROM]

    def evaluate(coordinates: Array, _: str) -> dict[str, Any]:
        nonlocal states
        states = solve_states(symbols, coordinates.reshape(-1, 3) * BOHR, ground, guess=states, gradients=[0])
        energy, gradient = states.energies[0] / HARTREE, states.gradients[0] * BOHR / HARTREE
        gradient -= gradient.mean(axis=0)  # a coarse grid leaves a net force, which would never converge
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
