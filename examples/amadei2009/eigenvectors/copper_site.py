"""The perturbed states of the copper site of Cu,Zn superoxide dismutase (Amadei et al. 2009, Figures 7, 8).

The centre is copper, superoxide and the rings of four histidines, cut at CB-CG and capped with hydrogen.
"""

import argparse
from pathlib import Path

import numpy as np
import openmm
from common import options, report, sample
from copper_states import CASSCF, NEVPT2, site_models, solve
from copper_structure import Site, atoms_of, coordinates, find_site, force_field, prepare
from openmm import app

from openmm_pmm import Model, QuantumCenter, load_model
from openmm_pmm.storage.files import atomic_write
from openmm_pmm.units import CHARGE, EV

# In nm from the copper: the droplet, and the part of the protein that moves.
DROPLET, MOBILE = 2.2, 1.4
CUTOFF, WALL = 1.2, 500.0  # nm, and kJ/mol/nm^2
PAPER = ["static: unperturbed state 1", "static mixture of 0 and 2", "static mixture of 0 and 2"]


def structure(args: argparse.Namespace) -> app.PDBFile:
    if not (path := args.work / "droplet.pdb").exists():
        modeller = prepare(args.entry, args.chain, DROPLET)
        with atomic_write(path) as temporary, open(temporary, "w") as file:
            app.PDBFile.writeFile(modeller.topology, modeller.positions, file, keepIds=True)
    return app.PDBFile(str(path))


def models(site: Site, work: Path) -> dict[str, Model]:
    paths = {NEVPT2: work / "nevpt2.h5", CASSCF: work / "casscf.h5"}
    if not all(path.exists() for path in paths.values()):
        print("Computing the site's states, which takes some minutes")
        for level, model in site_models(solve(site.frame)).items():
            model.save(paths[level], overwrite=True)
    return {level: load_model(path) for level, path in paths.items()}


def set_site_charges(nonbonded: openmm.NonbondedForce, site: Site, charges: np.ndarray) -> None:
    """Give the site the model's charges, with a cap's on its CG. Each CB keeps the total a whole number."""
    old = np.array(
        [nonbonded.getParticleParameters(i)[0] / CHARGE for i in range(nonbonded.getNumParticles())]
    )
    new = old.copy()
    for atom, charge in zip(site.atoms, charges, strict=True):
        if atom is not None:
            new[atom] = charge
    for cap, (inner, _) in site.cuts.items():
        new[inner] += charges[cap]
    new[[outer for _, outer in site.cuts.values()]] += (old.sum() - new.sum()) / len(site.cuts)
    for i in np.flatnonzero(new != old):
        nonbonded.setParticleParameters(i, new[i], *nonbonded.getParticleParameters(i)[1:])
    for index in range(nonbonded.getNumExceptions()):
        i, j, product, *rest = nonbonded.getExceptionParameters(index)
        if product := product / CHARGE**2:
            nonbonded.setExceptionParameters(
                index, i, j, product * new[i] * new[j] / (old[i] * old[j]), *rest
            )


def droplet_system(pdb: app.PDBFile, site: Site, charges: np.ndarray) -> openmm.System:
    """The System in a reaction field, with the site's `charges`. Site, zinc and far protein are frozen."""
    system = force_field().createSystem(
        pdb.topology, app.CutoffNonPeriodic, CUTOFF, app.HBonds, removeCMMotion=False, hydrogenMass=3.0
    )
    [nonbonded] = [force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)]
    set_site_charges(nonbonded, site, charges)

    positions, waters = coordinates(pdb), atoms_of(pdb.topology, "HOH")
    copper = positions[site.atoms[0]]
    frozen = np.linalg.norm(positions - copper, axis=1) > MOBILE
    frozen[waters] = False
    frozen[[atom for atom in site.atoms if atom is not None] + atoms_of(pdb.topology, "ZN")] = True
    # A constraint cannot tie a moving atom to a frozen one, so each hydrogen does what its heavy atom does.
    for bond in pdb.topology.bonds():
        light, heavy = sorted(bond, key=lambda atom: atom.element.mass)
        if light.element is app.element.hydrogen:
            frozen[light.index] = frozen[heavy.index]
    for atom in np.flatnonzero(frozen):
        system.setParticleMass(atom, 0)

    x, y, z = copper
    wall = openmm.CustomExternalForce(
        f"{WALL} * max(0, sqrt((x-({x}))^2 + (y-({y}))^2 + (z-({z}))^2) - {DROPLET})^2"
    )
    for oxygen in waters[::3]:
        wall.addParticle(oxygen)
    system.addForce(wall)
    return system


def unperturbed_states(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The energies (n,) in eV and the atomic charges (n, atoms) of the isolated site."""
    energies, vectors = np.linalg.eigh(model.hamiltonian)
    return (energies - energies[0]) / EV, np.einsum("ik,aij,jk->ka", vectors, model.charges, vectors)


def main() -> None:
    parser = options(__doc__, time=14, equilibration=6)
    parser.add_argument("entry", type=Path, help="entry 1HL5 of the Protein Data Bank, in PDB format")
    parser.add_argument("--chain", default="A")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    pdb = structure(args)
    site = find_site(pdb.topology, coordinates(pdb))
    levels = models(site, args.work)

    # The surroundings are sampled around the reactants: the lowest state that has superoxide.
    charges = unperturbed_states(levels[NEVPT2])[1]
    on_oxygen = charges[:, 1:3].sum(axis=1)
    system = droplet_system(pdb, site, charges[np.argmax(on_oxygen < on_oxygen.mean())])
    frames = sample("copper-site", system, coordinates(pdb), args)
    variants = {}
    for level, model in levels.items():
        on_oxygen = ", ".join(f"{q:+.2f}" for q in unperturbed_states(model)[1][:, 1:3].sum(axis=1))
        for expansion in ("charges", "dipole"):
            title = f"{level}, expansion {expansion} (unperturbed charges on O2: {on_oxygen})"
            variants[title] = [QuantumCenter(model.with_expansion(expansion), site.atoms)]
    report("copper-site", variants, system, frames, PAPER, args)


if __name__ == "__main__":
    main()
