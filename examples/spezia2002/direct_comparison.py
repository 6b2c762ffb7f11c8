"""PMM against PySCF with the same point charges inside its Hamiltonian, by expansion and number of states."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
from pyscf import ci, gto, qmmm, scf, tdscf
from tqdm import tqdm, trange

from openmm_pmm import Evaluator, Model, QuantumCenter, SimulationError, solvate
from openmm_pmm.analysis.plotting import new_figure, save_figure
from openmm_pmm.builder import ElectronicStates, Level, PointCharges, solve_states
from openmm_pmm.builder.build import rigid_model
from openmm_pmm.builder.charges import charge_matrices
from openmm_pmm.builder.check.snapshots import EmbeddedGeometry, SnapshotCutter
from openmm_pmm.core.environment import Environment
from openmm_pmm.storage.files import atomic_write
from openmm_pmm.units import ANGSTROM, BOHR, COULOMB, EV, HARTREE, NM

COUNTS, FRAMES = (2, 5, 10, 20, 40), 20
# Experimental geometries, in angstrom.
MOLECULES = {
    "formaldehyde": (
        ["C", "O", "H", "H"],
        [[0, 0, 0], [0, 0, 1.205], [0, 0.943, -0.587], [0, -0.943, -0.587]],
        Level("cis", "6-31G(d)", COUNTS[-1]),
    ),
    "water": (
        ["O", "H", "H"],
        [[0, 0, 0], [0, 0.757, 0.586], [0, -0.757, 0.586]],
        Level("cisd", "6-31G(d)", COUNTS[-1], frozen_core=True),
    ),
}


def snapshots(model: Model) -> list[EmbeddedGeometry]:
    """The frozen molecule with the TIP3P waters within 0.8 nm, every 0.4 ps after 4 ps at 300 K."""
    box = solvate(model, 1.9, seed=2002)
    positions = np.array(box.positions.value_in_unit(NM))
    for atom in box.center.atoms:
        box.system.setParticleMass(atom, 0)
    integrator = openmm.LangevinMiddleIntegrator(300, 2, 0.004)
    integrator.setRandomNumberSeed(2002)
    context = openmm.Context(box.system, integrator)
    context.setPositions(positions)
    openmm.LocalEnergyMinimizer.minimize(context, 100, 50)
    context.setVelocitiesToTemperature(300, 2002)
    integrator.step(900)
    cut, found = SnapshotCutter(box.center, box.system, 0.8), []
    for _ in trange(FRAMES, desc="sampling"):
        integrator.step(100)
        found.append(cut(context.getState(positions=True).getPositions(asNumpy=True).value_in_unit(NM)))
    return found


def direct(model: Model, level: Level, snapshot: EmbeddedGeometry | None) -> np.ndarray:
    """The energy of S0 and the S1-S0 gap in kJ/mol, by PySCF's own embedding and solvers."""
    positions = model.geometry if snapshot is None else snapshot.positions
    atoms = list(zip(model.symbols, positions / BOHR, strict=True))
    field = scf.RHF(gto.M(atom=atoms, unit="bohr", basis=level.basis, verbose=0))
    if snapshot is not None:
        field = qmmm.mm_charge(field, snapshot.sites / BOHR, snapshot.charges, unit="bohr")
    field.run(chkfile=None)
    if level.method == "cis":
        method = tdscf.TDA(field).run(nstates=2, conv_tol=1e-4, chkfile=None)
        energies = field.e_tot, method.e[0]
    else:
        method = ci.CISD(field, frozen=1).run(nroots=2, conv_tol=1e-7)
        energies = method.e_tot[0], method.e_tot[1] - method.e_tot[0]
    if not (field.converged and all(method.converged)):
        raise SimulationError("PySCF did not converge")
    return HARTREE * np.array(energies)


def perturbations(
    model: Model, states: ElectronicStates, frames: list[EmbeddedGeometry]
) -> dict[str, np.ndarray]:
    """H (frames, n, n) for each expansion, and with the charges' exact one-electron operator."""
    variants = {
        "dipole": model.with_expansion("dipole"),
        "quadrupole": model.with_expansion("quadrupole"),
        "charges (natural)": replace(model, charges=charge_matrices(states, "natural")),
        "charges (ESP)": model,
        "charges+dipole (ESP)": model.with_expansion("charges+dipole"),
    }
    matrices = {name: [] for name in (*variants, "exact operator")}
    for frame in frames:
        environment = Environment(np.append(np.zeros(model.num_atoms), frame.charges))
        for name, variant in variants.items():
            evaluate = Evaluator(QuantumCenter(variant, range(model.num_atoms)), environment)
            perturbed = evaluate(np.vstack([frame.positions, frame.sites]))
            matrices[name].append(perturbed.vectors * perturbed.energies @ perturbed.vectors.T)
        sites = (
            frame.sites - perturbed.hamiltonian.center_of_mass
        ) @ perturbed.rotation + model.center_of_mass
        exact = COULOMB * np.tensordot(frame.charges, states.potentials(sites), 1)
        matrices["exact operator"].append(model.hamiltonian + exact)
    return {name: np.array(stack) for name, stack in matrices.items()}


def compare(name: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The direct shifts (frames, 2) of S0 and of the gap, and PMM's errors (counts, frames, 2), in eV."""
    symbols, geometry, level = MOLECULES[name]
    states = solve_states(symbols, ANGSTROM * np.array(geometry), level, relaxed=False)
    model = rigid_model(states, level, "esp")
    frames, alone = snapshots(model), direct(model, level, None)
    if not np.allclose(alone, [states.energies[0], states.energies[1] - states.energies[0]], 0, 1e-3 * EV):
        raise SimulationError("the model and PySCF differ in vacuum")
    reference = np.array([direct(model, level, frame) for frame in tqdm(frames, name)])
    errors = {}
    for expansion, matrices in perturbations(model, states, frames).items():
        lowest = np.array([np.linalg.eigvalsh(matrices[:, :n, :n])[:, :2] for n in COUNTS])
        errors[expansion] = (np.diff(lowest, prepend=0) - reference) / EV
    return (reference - alone) / EV, errors


def dipole_changes(name: str) -> tuple[float, float]:
    """mu_z(S1) - mu_z(S0) in a.u.: from the densities, which PMM uses, and from the gap in a finite field."""
    symbols, geometry, level = MOLECULES[name]
    molecule = symbols, ANGSTROM * np.array(geometry), replace(level, states=2)
    field, distance = 1e-3, 200.0  # a.u.
    sites, charges = np.outer([-1, 1], [0, 0, distance * BOHR]), field * distance**2 / 2 * np.array([1, -1])
    up, down = (
        solve_states(*molecule, embedding=PointCharges(sites, q)).energies for q in (charges, -charges)
    )
    dipoles = solve_states(*molecule, relaxed=False).dipoles()[:, :, 2] / BOHR
    return dipoles[1, 1] - dipoles[0, 0], np.diff(down - up)[0] / HARTREE / (2 * field)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument("--dipoles", action="store_true", help="only print the two kinds of dipole change")
    args = parser.parse_args()
    if args.dipoles:
        for name in MOLECULES:
            print("{}: {:.3f} a.u. from the densities, {:.3f} in a field".format(name, *dipole_changes(name)))
        return
    out = args.out
    out.mkdir(parents=True, exist_ok=True)
    figure, grid = new_figure(2, 2, (9, 6.5))
    lines = [f"RMS errors of PMM in eV on {FRAMES} frames, with their standard errors."]
    for name, axes in zip(MOLECULES, grid, strict=True):
        shifts, errors = compare(name)
        for k, (quantity, axis) in enumerate(zip(("energy of S0", "S1-S0 gap"), axes, strict=True)):
            title = f"{name}, {MOLECULES[name][2]}: {quantity}"
            lines += ["", f"## {title}", ""]
            lines += [
                f"Direct shift: mean {shifts[:, k].mean():+.3f}, spread {shifts[:, k].std(ddof=1):.3f}.",
                "",
            ]
            lines += ["| states | " + " | ".join(map(str, COUNTS)) + " |", "|---" * (len(COUNTS) + 1) + "|"]
            for expansion, values in errors.items():
                squares = values[:, :, k] ** 2
                rms = np.sqrt(squares.mean(axis=1))
                error = squares.std(axis=1, ddof=1) / np.sqrt(FRAMES) / (2 * rms)
                cells = (f"{value:.3f} +- {e:.3f}" for value, e in zip(rms, error, strict=True))
                lines.append("| " + " | ".join([expansion, *cells]) + " |")
                axis.errorbar(COUNTS, rms, error, marker="o", markersize=3, label=expansion)
            axis.set(xscale="log", xlabel="states", ylabel="RMS error (eV)", ylim=(0, None))
            axis.set_xticks(COUNTS, COUNTS)
            axis.set_title(title, fontsize="medium")
            axis.minorticks_off()
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    with atomic_write(out / "direct-comparison.md", overwrite=True) as temporary:
        temporary.write_text(text := "\n".join(lines) + "\n")
    print(text)
    save_figure(figure, out / "direct-comparison.png", overwrite=True)


if __name__ == "__main__":
    main()
