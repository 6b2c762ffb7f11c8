"""From a geometry to a Model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyscf

from ..checks import check_choice
from ..errors import InputError, warn
from ..formats.systems.parameters import read_parameters
from ..formats.xyz import Geometry
from ..model.force_field import ForceFieldParameters
from ..model.model import EXPANSIONS, Model
from ..prepare.generic_parameters import generic_parameters
from ..storage.files import PathLike
from ..units import Array
from ..version import __version__
from .charges.quality import assess
from .charges.schemes import charge_matrices, esp_charges
from .diabatization.block_diagonal import block_diagonalise
from .diabatization.properties import DEGENERATE, diabatize_by_properties
from .embedding.polarizable import PolarizableEmbedding
from .fitting.geometry_optimization import optimize_geometry
from .fitting.normal_modes import straightened
from .fitting.scan import checked_geometries, with_scan
from .fitting.scan_coordinate import ScanCoordinate
from .fitting.vibronic_surface import vibronic_surface
from .level import CHARGE_SCHEMES, DIABATIZATIONS, SURFACES, Level
from .methods.casscf import casscf_states, solve_casscf
from .methods.common.electronic_states import ElectronicStates
from .methods.common.molecule import atoms_of, check_bonding, make_molecule
from .methods.common.solve import solve_states

# An error in <S^2> beyond which a state is a real mixture of spins.
_SPIN_CONTAMINATION = 0.5


def build_model(
    geometry: PathLike | Geometry,
    level: Level,
    *,
    optimize: bool = False,
    charges: str = "natural",
    expansion: str | None = None,
    diabatize: str | None = None,
    surface: str | None = None,
    scan: ScanCoordinate | None = None,
    parameters: PathLike | None = None,
    solvent: PolarizableEmbedding | None = None,
    progress: bool = True,
) -> Model:
    """A model with full matrices of charges, dipoles and quadrupoles, and with force-field parameters.

    `model.provenance["quality"]` tells how well they reproduce the potential and the dipoles.

    Args:
        geometry: an xyz file, or a `Geometry` in nm. It is used as given, unless `optimize`.
        charges: "natural" populations, or "esp" for a fit to the potential.
        expansion: what feels the environment (see `Model`); by default the charges.
        diabatize: "properties", or for casscf "block"; by default the states are the adiabatic ones.
        surface: "lvc" or "qvc" for a vibronic-coupling surface; by default the model is rigid.
        scan: a coordinate along which the states are also tabulated, for vibronic spectra.
        parameters: a file with the molecule's force field (see `read_parameters`); by default a generic one.
        solvent: polarizable surroundings in the geometry's frame, whose effect the model then includes.
    """
    check_choice("charges", charges, CHARGE_SCHEMES, optional=True)
    check_choice("expansion", expansion, EXPANSIONS, optional=True)
    check_choice("diabatisation", diabatize, DIABATIZATIONS, optional=True)
    check_choice("surface", surface, SURFACES, optional=True)
    level.check_diabatization(diabatize)
    if solvent is not None and (optimize or surface or diabatize or scan):
        raise InputError("a solvent needs the geometry as given, a rigid model and adiabatic states")
    symbols, positions = atoms_of(geometry)
    make_molecule(symbols, positions, level)
    check_bonding(symbols, positions)
    if scan is not None:
        checked_geometries(scan, symbols, positions, level)
    if surface and len(symbols) < 2:
        raise InputError("a single atom has no surface")
    force_field = (
        None if parameters is None else read_parameters(parameters, symbols, positions, level.charge)
    )

    if optimize:
        positions = optimize_geometry(symbols, positions, level, progress)
    if surface:
        positions = straightened(positions)
    adiabatic, rotation = _reference_states(symbols, positions, level, diabatize, solvent, progress)
    _warn_of_doubtful_states(adiabatic, level)
    model = rigid_model(adiabatic.rotated(rotation), level, charges, force_field)
    provenance = {
        "geometry": "optimised for the ground state" if optimize else "as given",
        "states": f"diabatic ({diabatize})" if diabatize else "adiabatic",
    }
    if solvent is not None:
        provenance["solvent"] = f"{len(solvent.charges)} sites, polarizable"
    if parameters is not None:
        provenance["force field"] = Path(parameters).name
    if scan is not None:
        model = with_scan(model, adiabatic.rotated(rotation), scan, level, charges, progress)
    if surface:
        hamiltonian = vibronic_surface(adiabatic, level, surface == "qvc", rotation, progress)
        model, provenance["surface"] = replace(model, hamiltonian=hamiltonian), surface
    return replace(model, provenance={**model.provenance, **provenance}).with_expansion(expansion)


def rigid_model(
    states: ElectronicStates,
    level: Level,
    charges: str = "natural",
    force_field: ForceFieldParameters | None = None,
) -> Model:
    """The model of adiabatic or diabatic states at their geometry; by default with a generic force field."""
    model = Model(
        states.symbols,
        states.positions,
        states.hamiltonian,
        charge_matrices(states, charges),
        states.dipoles(),
        states.quadrupoles(),
        charge=level.charge,
    )
    provenance = {
        "program": f"openmm-pmm {__version__} with PySCF {pyscf.__version__}",
        "level": str(level),
        "settings": level.to_json(),
        "charges": charges,
        "quality": str(assess(model, states)),
    }
    if states.spin_squared is not None:
        provenance["spin squared"] = " ".join(f"{value:.3f}" for value in states.spin_squared)
    if force_field is None:
        # Fitted charges suit a classical solvent; natural ones are too polar for it.
        ground = np.linalg.eigh(states.hamiltonian)[1][:, 0]
        fitted = model.charges if charges == "esp" else esp_charges(states)
        force_field = generic_parameters(model.symbols, model.geometry, fitted @ ground @ ground)
        provenance["force field"] = "generic: holds the geometry, with the ground state's ESP charges"
    return replace(model, force_field=force_field, provenance=provenance)


def _reference_states(
    symbols: list[str],
    positions: Array,
    level: Level,
    diabatize: str | None,
    solvent: PolarizableEmbedding | None,
    progress: bool,
) -> tuple[ElectronicStates, Array]:
    """The adiabatic states, and the model's states as columns over them."""
    if diabatize == "block":
        solution = solve_casscf(make_molecule(symbols, positions, level), level)
        return casscf_states(solution), block_diagonalise(solution).rotation
    states = solve_states(symbols, positions, level, embedding=solvent, progress=progress)
    if diabatize is None:
        return states, np.eye(len(states))
    return states, states.vectors.T @ diabatize_by_properties(states).vectors


def _warn_of_doubtful_states(states: ElectronicStates, level: Level) -> None:
    if states.next_energy is not None and states.next_energy - states.energies[-1] < DEGENERATE:
        warn(
            f"the last state is degenerate with one that is left out, so the model lacks the molecule's "
            f"symmetry; ask for {len(states) + 1} states or more"
        )
    if states.spin_squared is not None:
        exact = level.spin * (level.spin + 2) / 4
        if len(mixed := np.flatnonzero(states.spin_squared > exact + _SPIN_CONTAMINATION)):
            found = ", ".join(f"{states.spin_squared[i]:.2f} in state {i}" for i in mixed)
            warn(f"<S^2> should be {exact:g}, but is {found}; casscf gives states of pure spin")
