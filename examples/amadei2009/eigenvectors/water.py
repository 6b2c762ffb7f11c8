"""The perturbed states of a molecule in liquid water (Amadei et al. 2009, Figures 1 to 3)."""

import numpy as np
import openmm
from common import SEED, options, report, sample
from openmm import app, unit
from scipy.spatial.transform import Rotation

from openmm_pmm import QuantumCenter, load_model

EDGE = 1.9733  # nm: 256 molecules at 55.32 mol/L
PAPER = ["like the unperturbed state", "static mixture of 1 and 2", "dynamic mixture of 1 to 4"]


def liquid(shape: np.ndarray) -> tuple[openmm.System, np.ndarray]:
    """256 SPC waters on a face-centred lattice. SPC is SPC/E with smaller charges."""
    topology = app.Topology()
    chain = topology.addChain()
    lattice = [point for point in np.ndindex(8, 8, 8) if sum(point) % 2 == 0]
    for _ in lattice:
        residue = topology.addResidue("HOH", chain)
        oxygen = topology.addAtom("O", app.element.oxygen, residue)
        for name in ("H1", "H2"):
            topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
    topology.setPeriodicBoxVectors(EDGE * np.eye(3) * unit.nanometer)
    system = app.ForceField("spce.xml").createSystem(topology, app.PME, 0.9, rigidWater=True)
    [nonbonded] = [force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)]
    for i in range(system.getNumParticles()):
        nonbonded.setParticleParameters(i, 0.41 if i % 3 else -0.82, *nonbonded.getParticleParameters(i)[1:])
    turns = Rotation.random(len(lattice), SEED).as_matrix()
    return system, (shape @ turns + EDGE / 8 * np.array(lattice)[:, None]).reshape(-1, 3)


def main() -> None:
    args = options(__doc__, time=4, equilibration=6).parse_args()
    model = load_model("water")
    system, positions = liquid(model.geometry)
    frames = sample("water", system, positions, args)
    # All molecules are alike, so eight of them give eight trajectories.
    variants = {
        f"expansion {expansion}, 8 molecules": [
            QuantumCenter(model.with_expansion(expansion), range(first, first + 3))
            for first in range(0, 768, 96)
        ]
        for expansion in ("dipole", "charges+dipole")
    }
    report("water", variants, system, frames, PAPER, args)


if __name__ == "__main__":
    main()
