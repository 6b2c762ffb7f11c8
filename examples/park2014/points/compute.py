"""SA3-CASSCF(4,3)/6-31G(d) points of the pHBI anion, about 10 s each on one core.

    python compute.py FOLDER

Each frame of each FOLDER/NAME.xyz becomes a line of NAME.jsonl beside this script (see README.md). Frames
that are there already are skipped, so the run can be stopped and started again. The word "gradient" in a
frame's comment asks for the state-averaged gradient too, and "pt2" for the NEVPT2 correction, which every
fourth frame gets anyway.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyscf import gto
from scipy.linalg import eigh
from scipy.spatial.distance import pdist

from openmm_pmm.builder.casscf import ActiveSpace, Casscf, ConvergenceError, Orbitals
from openmm_pmm.builder.casscf.gradient import mean_gradient
from openmm_pmm.builder.casscf.perturbation import nevpt2
from openmm_pmm.builder.charges.populations import natural_charges
from openmm_pmm.builder.diabatization.block_diagonal import Reference, block_diagonalise
from openmm_pmm.formats.xyz import read_xyz_frames
from openmm_pmm.storage.files import atomic_write
from openmm_pmm.units import ANGSTROM, BOHR

HERE = Path(__file__).resolve().parent
SYMBOLS = "CCCCCCOHHHHCCNCNCOHHH"
GROUPS = {"P": np.r_[0:11], "I": np.r_[12:20], "B": np.r_[11, 20]}
PAIRS = 49
METHOD = Casscf(ActiveSpace(4, 3), states=3, tolerance=3e-3, max_iterations=40)
ENERGIES_ONLY = replace(METHOD, tolerance=8e-3)


def molecule(geometry):
    return gto.M(atom=list(zip(SYMBOLS, geometry, strict=True)), basis="6-31g*", charge=-1, verbose=0)


def read_frames(path):
    """The comment and the geometry in angstrom of each frame."""
    return [(frame.comment, (frame.positions / ANGSTROM).round(10)) for frame in read_xyz_frames(path)]


def read_points(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def charge_matrices(solution, reference_density=None):
    """Adiabatic charges. Unless a density is given for the natural atomic orbitals, the determinant of the
    ground state's natural orbitals stands in for Hartree-Fock's: that saves an SCF, and costs 0.01 e."""
    densities = solution.densities()
    if reference_density is None:
        overlap = solution.integrals.overlap
        occupied = eigh(overlap @ densities[0, 0] @ overlap, overlap)[1][:, -PAIRS:]
        reference_density = 2 * occupied @ occupied.T
    return natural_charges(solution.molecule, densities, reference_density)


def paper_reference(solution):
    """The order P, I, B, with signs that make the PI and PB charges of C12 negative, as in Table 1."""
    states = block_diagonalise(solution)
    charges = states.transform(charge_matrices(solution))
    order = [np.argmin(np.diag(charges[atoms].sum(axis=0))) for atoms in GROUPS.values()]
    assert sorted(order) == [0, 1, 2]
    return states.reference.rearranged(order, [1, *-np.sign(charges[11, order[0], order[1:]])])


class Cache:
    """The orbitals of finished points, and the reference that all points take their phases from."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "phases.npz").exists():
            solution = METHOD.solve(molecule(read_frames(HERE / "reference.xyz")[0][1]))
            np.savez(folder / "reference.orbitals.npz", **vars(solution.orbitals))
            np.savez(folder / "phases.npz", **vars(paper_reference(solution)))
        self.reference = Reference(**np.load(folder / "phases.npz"))
        self.orbitals = [Orbitals(**np.load(path)) for path in sorted(folder.glob("*.orbitals.npz"))]

    def add(self, name, orbitals):
        with atomic_write(self.folder / f"{name}.orbitals.npz", overwrite=True) as path:
            np.savez(path, **vars(orbitals))
        self.orbitals.append(orbitals)

    def nearest(self, geometry):
        here = 1 / pdist(geometry * ANGSTROM / BOHR)
        return min(self.orbitals, key=lambda o: np.linalg.norm(1 / pdist(o.coordinates) - here))


def compute(name, comment, geometry, cache):
    start = time.process_time()
    method = METHOD if "gradient" in comment.split() else ENERGIES_ONLY
    solution = method.solve(molecule(geometry), cache.nearest(geometry))
    states = block_diagonalise(solution, cache.reference)
    cache.add(name, solution.orbitals)
    nuclei, masses = solution.molecule.atom_coords(), solution.molecule.atom_mass_list(isotope_avg=True)
    center = masses @ nuclei / masses.sum()
    with solution.molecule.with_common_origin(center):
        dipoles = -np.tensordot(solution.molecule.intor("int1e_r"), solution.densities(), ((1, 2), (2, 3)))
    dipoles += np.multiply.outer(solution.molecule.atom_charges() @ (nuclei - center), np.eye(3))
    point = {
        "name": name,
        "comment": comment,
        "geometry": geometry.tolist(),
        "energies": solution.energies.round(7).tolist(),
        "diabatic": states.hamiltonian.round(7).tolist(),
        "charges": states.transform(charge_matrices(solution)).round(4).tolist(),
        "dipoles": states.transform(dipoles).transpose(1, 2, 0).round(4).tolist(),
        "overlap": round(states.orbital_overlap, 3),
        "state_overlap": round(states.state_overlap, 3),
        "iterations": solution.iterations,
    }
    if "gradient" in comment.split():
        point["mean_gradient"] = mean_gradient(solution).round(6).tolist()
    if "pt2" in comment.split() or int(name[-3:]) % 4 == 0:
        point["pt2"] = states.transform(nevpt2(solution)).round(7).tolist()
    return point | {"seconds": round(time.process_time() - start, 1)}


def waiting(folder):
    """The frames that have neither a result nor a recorded failure."""
    failed = read_points(HERE / "failures.txt")
    for path in sorted(folder.glob("*.xyz")):
        results = HERE / f"{path.stem}.jsonl"
        done = {point["name"] for point in read_points(results) + failed}
        for index, frame in enumerate(read_frames(path)):
            if (name := f"{path.stem}-{index:03d}") not in done:
                yield results, name, *frame


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the xyz files; may gain more during the run")
    parser.add_argument("--cache", type=Path, default=Path("orbitals"), help="folder for warm starts")
    arguments = parser.parse_args()
    cache = Cache(arguments.cache)
    while task := next(waiting(arguments.folder), None):
        results, name, comment, geometry = task
        try:
            point = compute(name, comment, geometry, cache)
        except ConvergenceError as error:
            results, point = HERE / "failures.txt", {"name": name, "error": str(error)}
        with open(results, "a") as file:
            file.write(json.dumps(point, separators=(",", ":")) + "\n")
        shown = ("name", "iterations", "seconds", "overlap", "state_overlap", "error")
        print(*(point[key] for key in shown if key in point), flush=True)


if __name__ == "__main__":
    main()
