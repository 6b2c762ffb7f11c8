"""Solvent shifts of default models against embedded PySCF: python compare.py [NAME ...]

Each molecule is built with the default settings, and frozen in TIP3P water. The reference is PySCF's own embedding
and TDA solver, among the same point charges. Frames and finished reference energies are kept in results/, so a run
goes on where it stopped, and a changed builder is judged without new reference calculations.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
from pyscf import dft, gto, qmmm, tdscf

from openmm_pmm import load_model, solvate
from openmm_pmm.analysis.spectrum.lines import oscillator_strengths
from openmm_pmm.builder import Level, build_model
from openmm_pmm.builder.check.shifts import model_shifts
from openmm_pmm.builder.check.snapshots import EmbeddedGeometry, SnapshotCutter
from openmm_pmm.errors import SimulationError
from openmm_pmm.units import BOHR, EV, HARTREE, NM

HERE = Path(__file__).parent
FRAMES, STATES, RADIUS, SEED = 8, 6, 0.8, 1
# The net charges.
MOLECULES = {
    "acetone": 0,
    "acrolein": 0,
    "formamide": 0,
    "pyridine": 0,
    "propeniminium": 1,
}


def default_model(name):
    """The model that `openmm-pmm build` makes. It is kept in models/; delete it there to build anew."""
    path = HERE / "models" / f"{name}.h5"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        build_model(HERE / f"molecules/{name}.xyz", {"charge": MOLECULES[name]}, progress=False).save(path)
    return load_model(path)


def sample(model):
    """Frames of the water around the frozen molecule, every 0.5 ps after 4 ps at 300 K."""
    box = solvate(model, 2.0, seed=SEED)
    for atom in box.center.atoms:
        box.system.setParticleMass(atom, 0)
    integrator = openmm.LangevinMiddleIntegrator(300, 2, 0.004)
    integrator.setRandomNumberSeed(SEED)
    context = openmm.Context(box.system, integrator)
    context.setPositions(box.positions)
    openmm.LocalEnergyMinimizer.minimize(context, 100, 50)
    context.setVelocitiesToTemperature(300, SEED)
    integrator.step(875)
    cut, stored = SnapshotCutter(box.center, box.system, RADIUS), {}
    for k in range(FRAMES):
        integrator.step(125)
        frame = cut(context.getState(positions=True).getPositions(asNumpy=True).value_in_unit(NM))
        stored[f"charges {k}"] = np.column_stack([frame.sites, frame.charges]).astype(np.float32)
    return stored | {"positions": frame.positions}


def frame_of(stored, k):
    return EmbeddedGeometry(stored["positions"], stored[f"charges {k}"][:, :3], stored[f"charges {k}"][:, 3])


def solve(symbols, positions, level, frame=None, start=None):
    """PySCF's converged TDA solver, from the vacuum's if given. Its grid is coarser than the model's."""
    atoms = list(zip(symbols, positions / BOHR, strict=True))
    molecule = gto.M(atom=atoms, unit="bohr", basis=level.basis, charge=level.charge, verbose=0)
    mf = dft.RKS(molecule, xc=level.xc).set(chkfile=None, conv_tol=1e-8)
    mf.grids.level = 1
    if frame is not None:
        mf = qmmm.mm_charge(mf, frame.sites / BOHR, frame.charges, unit="bohr")
    mf.kernel(None if start is None else start._scf.make_rdm1())
    solver = tdscf.TDA(mf).set(nstates=STATES - 1, conv_tol=1e-3, chkfile=None)
    guess = None
    if start is not None:
        count, overlap = molecule.nelectron // 2, start._scf.mo_coeff.T @ mf.get_ovlp() @ mf.mo_coeff
        guess = np.array(
            [(overlap[:count, :count].T @ x @ overlap[count:, count:]).ravel() for x, _ in start.xy]
        )
    solver.kernel(guess)
    if not (mf.converged and all(solver.converged)):
        raise SimulationError("PySCF did not converge")
    return solver


def reference(name, model):
    """The frames, with the excitation energies in eV: in the "vacuum", and "embedded" in each frame."""
    path = HERE / "results" / f"{name}.npz"
    stored = dict(np.load(path)) if path.exists() else sample(model) | {"embedded": np.zeros((0, STATES - 1))}
    if len(stored["embedded"]) < FRAMES:
        molecule = model.symbols, stored["positions"], Level.from_json(model.provenance["settings"])
        alone = solve(*molecule)
        stored["vacuum"] = alone.e * HARTREE / EV
        for k in range(len(stored["embedded"]), FRAMES):
            gaps = solve(*molecule, frame_of(stored, k), alone).e * HARTREE / EV
            stored["embedded"] = np.vstack([stored["embedded"], gaps])
            np.savez_compressed(path, **stored)
    return stored


def compare(name):
    """Rows of the table, for S1 and for the brightest state."""
    model = default_model(name)
    stored = reference(name, model)
    gaps = np.diag(model.hamiltonian)[1:] - model.hamiltonian[0, 0]
    strengths = oscillator_strengths(gaps, model.dipole_matrix[0, 1:])
    forms = model, replace(model, dipoles=None, quadrupoles=None)
    for state in sorted({1, strengths.argmax() + 1}):
        if abs(gaps[state - 1] / EV - stored["vacuum"][state - 1]) > 0.01:
            raise SimulationError(f"state {state} of {name} differs from PySCF's in vacuum")
        direct = (stored["embedded"] - stored["vacuum"])[:, state - 1]
        shifts = [
            [model_shifts(form, frame_of(stored, k), state)[0] for k in range(FRAMES)] for form in forms
        ]
        errors = np.sqrt(np.mean((np.array(shifts) / EV - direct) ** 2, axis=1))
        numbers = strengths[state - 1], direct.mean(), *errors
        yield [name, state, f"{gaps[state - 1] / EV:.2f}", *(f"{number:.4f}" for number in numbers)]


if __name__ == "__main__":
    header = "molecule,state,energy (eV),oscillator strength,mean shift (eV),error (eV),error of charges alone (eV)"
    lines = [
        header,
        *(",".join(map(str, row)) for name in sys.argv[1:] or MOLECULES for row in compare(name)),
    ]
    print(*lines, sep="\n")
    if not sys.argv[1:]:
        (HERE / "results/errors.csv").write_text("\n".join(lines) + "\n")
