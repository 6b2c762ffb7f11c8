"""The water dimer beside Table I of Amadei et al., J. Chem. Phys. 130, 084109 (2009).

The dimer has the usual Cs minimum, and its monomers are moved apart along the hydrogen bond.
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from openmm_pmm import QuantumCenter, load_model
from openmm_pmm.core.environment import Environment
from openmm_pmm.excitons import ExcitonEvaluator
from openmm_pmm.units import EV

# By the H...O distance in nm: the two lowest shifts in eV, and the projection on one monomer.
PAPER = {
    0.197: (0.14, 0.25, 0.9999),
    0.210: (0.09, 0.09, 0.9990),
    0.510: (0.03, 0.03, 0.9997),
    1.0: (0, 0, 1),
}
# In degrees from the O-O axis: the donor's bond, and the acceptor's bisector.
DONOR_ANGLE, ACCEPTOR_ANGLE = 5.5, 56.0
RESULTS = Path(__file__).with_name("results")


def dimer(model, distance):
    """The donor's atoms and the acceptor's, (6, 3) in nm, with an H...O `distance`."""
    bond, other = model.geometry[1:] - model.geometry[0]
    length = np.linalg.norm(bond)
    half = np.arccos(bond @ other / length**2) / 2
    flat = length * np.array([[0, 0, 0], [np.cos(half), np.sin(half), 0], [np.cos(half), -np.sin(half), 0]])
    donor = Rotation.from_euler("z", half + np.radians(DONOR_ANGLE)).apply(flat)
    acceptor = Rotation.from_euler("xz", [90, -ACCEPTOR_ANGLE], degrees=True).apply(flat)
    x, y, _ = hydrogen = donor[2]
    direction = np.array([np.sqrt(min(PAPER) ** 2 - y**2), -y, 0]) / min(PAPER)
    return np.vstack([donor, acceptor + hydrogen + distance * direction])


water = load_model("water")
gap = np.diff(np.linalg.eigvalsh(water.hamiltonian))[0]
lines = [
    f"Shifts of the two lowest excitations from the monomer's {gap / EV:.3f} eV. {water.provenance['level']}.",
    "",
    "| H···O (nm) | expansion | first (eV) | second (eV) | smaller projection |",
    "| --- | --- | --- | --- | --- |",
]
for distance, paper in PAPER.items():
    rows = {"paper": paper}
    for expansion, coupling in ("dipole", "dipole"), ("charges+dipole", "charges+dipole"):
        model = water.with_expansion(expansion)
        centers = [QuantumCenter(model, range(first, first + 3)) for first in (0, 3)]
        evaluator = ExcitonEvaluator(
            centers, Environment(np.zeros(6)), coupling=coupling, ground_states="perturbed"
        )
        found = evaluator(dimer(water, distance))
        rows[expansion] = *(found.energies[:2] - gap) / EV, np.abs(found.vectors[:, :2]).max(axis=0).min()
    lines += [
        f"| {distance:.3f} | {name} | {a:.3f} | {b:.3f} | {p:.4f} |" for name, (a, b, p) in rows.items()
    ]
RESULTS.mkdir(exist_ok=True)
(RESULTS / "dimer.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
print(*lines, sep="\n")
