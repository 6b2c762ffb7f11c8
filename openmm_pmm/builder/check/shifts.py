"""The ΔΔE test of Park and Rhee (2014, eq 30): does a model feel its surroundings as the molecule does?

    ΔΔE = (E_state - E_0 among the charges) - (E_state - E_0 in vacuum)

at one geometry. The model and the quantum chemistry see the same finite set of charges.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.plotting import literal, new_figure
from ...core.center import QuantumCenter
from ...core.environment import Environment
from ...core.evaluator import Evaluator
from ...errors import InputError
from ...model.model import Model
from ...model.state_edits import source_states
from ...units import EV, HARTREE, Array
from ..casscf import Orbitals, Solution
from ..casscf.transport import carry, orthonormalise
from ..diabatization.block_diagonal import TrackingError
from ..embedding.point_charges import PointCharges
from ..level import Level
from ..methods.casscf import casscf_solver
from ..methods.common.molecule import make_molecule
from ..methods.common.solve import solve_states
from .snapshots import EmbeddedGeometry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Above this many basis functions, CASSCF is converged only until gaps are right to a few meV.
_LARGE_BASIS, _ROUGH, _TIGHT = 100, 3e-3, 1e-5
_LEAST_OVERLAP = 0.5
_RESAMPLES = 2000


def model_shifts(model: Model, snapshot: EmbeddedGeometry, state: int = 1) -> tuple[float, float]:
    """ΔΔE in kJ/mol from the model, and from the fixed adiabatic charges that it has at its own geometry."""
    environment = Environment(np.concatenate([np.zeros(model.num_atoms), snapshot.charges]))
    positions = np.vstack([snapshot.positions, snapshot.sites])
    embedded, with_fixed_charges = (
        Evaluator(QuantumCenter(form, range(model.num_atoms)), environment)(positions)
        for form in (model, replace(model, charge_surface=None))
    )
    hamiltonian = with_fixed_charges.hamiltonian
    alone = np.linalg.eigvalsh(hamiltonian.internal)
    frozen = np.linalg.eigh(model.reference_hamiltonian)[1]
    first_order = np.diag(frozen.T @ (hamiltonian.matrix - hamiltonian.internal) @ frozen)
    return embedded.gaps[state] - (alone[state] - alone[0]), first_order[state] - first_order[0]


class ReferenceGaps:
    """The gap of a model's molecule by quantum chemistry, in vacuum and among a snapshot's charges."""

    def __init__(self, model: Model, level: Level, state: int = 1) -> None:
        if 0 < state < model.num_states:
            state = source_states(model)[state]  # states may have been dropped since the model was built
        if not 0 < state < level.states:
            raise InputError(f"the excited state must be from 1 to {level.states - 1}, found {state}")
        if level.charge != round(model.charge):
            raise InputError(f"the model has the charge {model.charge:g}, but the level has {level.charge}")
        self._model, self._level, self._state = model, level, state
        self._molecule = make_molecule(model.symbols, model.geometry, level)
        self._start: Orbitals | None = None

    def __call__(self, snapshot: EmbeddedGeometry) -> tuple[float, float]:
        """Both gaps in kJ/mol. A calculation that fails raises `SimulationError`."""
        symbols, level = self._model.symbols, self._level
        charges = PointCharges(snapshot.sites, snapshot.charges)
        if level.method == "casscf":
            energies = self._casscf(snapshot, charges)
        else:
            alone = solve_states(symbols, snapshot.positions, level, relaxed=False)
            embedded = solve_states(
                symbols, snapshot.positions, level, embedding=charges, guess=alone, relaxed=False
            )
            energies = np.array([alone.energies, embedded.energies])
        gaps = energies[:, self._state] - energies[:, 0]
        return float(gaps[0]), float(gaps[1])

    def _casscf(self, snapshot: EmbeddedGeometry, charges: PointCharges) -> Array:
        """Every snapshot starts from the active space of the model's own geometry, and must keep it."""
        level = self._level
        method = casscf_solver(level, _ROUGH if self._molecule.nao > _LARGE_BASIS else _TIGHT)
        if self._start is None:
            self._start = method.solve(self._molecule).orbitals
        alone = method.solve(make_molecule(self._model.symbols, snapshot.positions, level), self._start)
        embedded = method.embed(alone, charges)
        for solution in (alone, embedded):
            _check_active_space(solution, self._start)
        return np.array([alone.energies, embedded.energies]) * HARTREE


def _check_active_space(solution: Solution, start: Orbitals) -> None:
    metric = solution.integrals.overlap
    moved = orthonormalise(carry(start.active, start.coordinates, solution.molecule), metric)
    overlap = np.linalg.svd(moved.T @ metric @ solution.orbitals.active, compute_uv=False).min()
    if overlap < _LEAST_OVERLAP:
        raise TrackingError(f"the active space has changed: it overlaps the model's by only {overlap:.2f}")


@dataclass(frozen=True)
class Agreement:
    """Pearson's correlation, the RMS and mean errors (kJ/mol), and the slope of a fit to the reference.

    The uncertainties are bootstrap standard errors, with the snapshots taken as independent.
    """

    correlation: float
    correlation_uncertainty: float
    rms_error: float
    rms_uncertainty: float
    mean_error: float
    slope: float

    @classmethod
    def of(cls, values: Array, reference: Array) -> "Agreement":
        """The agreement of at least three values with their reference."""
        if len(reference) < 3:
            raise InputError(f"a correlation needs at least 3 snapshots, found {len(reference)}")
        picks = np.random.default_rng(0).integers(len(values), size=(_RESAMPLES, len(values)))
        picks[0] = np.arange(len(values))
        x, y = (data[picks] - data[picks].mean(axis=1, keepdims=True) for data in (reference, values))
        with np.errstate(invalid="ignore", divide="ignore"):
            correlations = (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
            slope = x[0] @ y[0] / (x[0] @ x[0])
        errors = np.sqrt(np.mean((values - reference)[picks] ** 2, axis=1))
        defined = correlations[np.isfinite(correlations)]
        spread = defined.std() if len(defined) else np.nan
        return cls(
            correlations[0], spread, errors[0], errors.std(), float(np.mean(values - reference)), slope
        )


def plot_shifts(reference: Array, diabatic: Array, adiabatic: Array, level: str) -> "Figure":
    """Plot both kinds of charges against the reference, as in the paper's Figure 4. Inputs are in kJ/mol."""
    figure, axis = new_figure(size=(5.2, 5))
    axis.axline((reference[0] / EV,) * 2, slope=1, color="0.7", linewidth=1)
    axis.plot(
        reference / EV, adiabatic / EV, "s", color="black", fillstyle="none", label="fixed adiabatic charges"
    )
    axis.plot(reference / EV, diabatic / EV, "o", color="tab:red", label="model")
    axis.set(xlabel=f"ΔΔE, embedded {literal(level)} (eV)", ylabel="ΔΔE, point charges (eV)")
    axis.set_aspect("equal", "datalim")
    axis.legend(frameon=False)
    return figure
