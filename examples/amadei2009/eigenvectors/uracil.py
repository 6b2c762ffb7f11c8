"""The perturbed states of uracil in water (Amadei et al. 2009, Figures 4 to 6)."""

from common import SEED, options, report, sample

from openmm_pmm import QuantumCenter, load_model, solvate

EDGE = 2.52  # nm: about the paper's 513 waters
PAPER = ["like the unperturbed state", "dynamic mixture of 1 and 2", "dynamic mixture of 1 and 2"]


def main() -> None:
    args = options(__doc__, time=20, equilibration=4).parse_args()
    model = load_model("uracil-unrelaxed")
    box = solvate(model, EDGE, seed=SEED)
    for atom in box.center.atoms:
        box.system.setParticleMass(atom, 0)  # the paper holds the solute in place too
    frames = sample("uracil", box.system, box.positions, args)
    waters = box.topology.getNumResidues() - 1
    variants = {
        f"expansion {expansion}, {waters} waters": [
            QuantumCenter(model.with_expansion(expansion), box.center.atoms)
        ]
        for expansion in ("dipole", "charges+dipole")
    }
    report("uracil", variants, box.system, frames, PAPER, args)


if __name__ == "__main__":
    main()
