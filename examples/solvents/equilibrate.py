"""Runs each solvent at 298.15 K and 1 bar, and writes its box and results/liquids.csv. It resumes.

Run parameters.py first. The box that it ships is the last frame that has the run's mean density.
"""

import argparse
import csv
import itertools
import pickle
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit
from scipy import constants
from scipy.spatial.transform import Rotation

from openmm_pmm import SOLVENTS

HERE = Path(__file__).parent
TEMPERATURE, EDGE, CUTOFF = 298.15, 2.2, 1.0
# A frame is kept each 0.2 ps, and the run is saved each 5 ps. The first 10 ps are left out.
INTERVAL, CHUNK, SKIPPED, BLOCKS = 0.2, 25, 50, 5
# Masses change no equilibrium average, so heavy hydrogens allow 4 fs. A nitrile's stretch is too fast for that,
# and OpenMM leaves the masses of rigid water alone.
HYDROGEN_MASS, STEPS = (
    3 * unit.dalton,
    dict.fromkeys(SOLVENTS, 0.004) | {"acetonitrile": 0.0025, "water": 0.002},
)
# In ps. The dielectric constant converges slowly, and the shifts depend on it only where it is small.
LENGTHS = {
    "water": 20,
    "methanol": 20,
    "ethanol": 20,
    "acetonitrile": 50,
    "dmso": 25,
    "chloroform": 80,
    "dichloromethane": 50,
    "cyclohexane": 30,
}
LARGEST_DIELECTRIC = 10
GRAMS_PER_CM3 = constants.atomic_mass * 1e24  # of 1 Da/nm^3


def lattice(solvent):
    """A Topology and positions: molecules in random orientations on a lattice, at the measured density."""
    if solvent.name == "water":
        box = app.Modeller(app.Topology(), [])
        box.addSolvent(app.ForceField("tip3p.xml"), boxSize=openmm.Vec3(EDGE, EDGE, EDGE))
        return box.topology, np.array(box.positions / unit.nanometer)
    molecule = app.PDBFile(str(HERE / "work" / f"{solvent.name}.pdb"))
    arms = molecule.getPositions(asNumpy=True) / unit.nanometer
    mass = sum(atom.element.mass / unit.dalton for atom in molecule.topology.atoms())
    count = round(solvent.density / GRAMS_PER_CM3 * EDGE**3 / mass)
    rng, side = np.random.default_rng(1), int(np.ceil(count ** (1 / 3)))
    points = rng.permutation(list(itertools.product(range(side), repeat=3)))[:count] * EDGE / side
    topology = app.Topology()
    chain = topology.addChain()
    for _ in points:
        residue = topology.addResidue(next(molecule.topology.residues()).name, chain)
        atoms = [topology.addAtom(atom.name, atom.element, residue) for atom in molecule.topology.atoms()]
        for first, second in molecule.topology.bonds():
            topology.addBond(atoms[first.index], atoms[second.index])
    topology.setUnitCellDimensions(openmm.Vec3(EDGE, EDGE, EDGE))
    return topology, np.vstack([Rotation.random(None, rng).apply(arms - arms.mean(0)) + p for p in points])


def simulate(solvent, time):
    """The Topology, and for each frame the edge, the box's dipole and the positions."""
    topology, positions = lattice(solvent)
    force_field, step = app.ForceField(str(solvent.force_field_xml)), STEPS[solvent.name]
    system = force_field.createSystem(topology, app.PME, CUTOFF, app.HBonds, hydrogenMass=HYDROGEN_MASS)
    pairs = next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    charges = [pairs.getParticleParameters(i)[0] / unit.elementary_charge for i in range(len(positions))]
    saved = HERE / "work" / f"{solvent.name}.pickle"
    state, frames = pickle.loads(saved.read_bytes()) if saved.exists() else (None, [])
    barostat = openmm.MonteCarloBarostat(1, TEMPERATURE, 10)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 2, step)
    barostat.setRandomNumberSeed(1 + len(frames))
    integrator.setRandomNumberSeed(1 + len(frames))
    system.addForce(barostat)
    context = openmm.Context(system, integrator)
    if state is None:
        context.setPositions(positions)
        openmm.LocalEnergyMinimizer.minimize(context, maxIterations=200)
        context.setVelocitiesToTemperature(TEMPERATURE, 1)
    else:
        context.setState(state)
    while len(frames) < SKIPPED + round(time / INTERVAL):
        for _ in range(CHUNK):
            integrator.step(round(INTERVAL / step))
            state = context.getState(getPositions=True, getVelocities=True, enforcePeriodicBox=True)
            positions = state.getPositions(asNumpy=True) / unit.nanometer
            edge = state.getPeriodicBoxVectors()[0][0] / unit.nanometer
            frames.append((edge, charges @ positions, positions.astype(np.float32)))
        saved.with_suffix(".new").write_bytes(pickle.dumps((state, frames)))
        saved.with_suffix(".new").replace(saved)
    return topology, frames[SKIPPED:]


def mean_and_error(values):
    means = [block.mean() for block in np.array_split(values, BLOCKS)]
    return values.mean(), np.std(means, ddof=1) / BLOCKS**0.5


def write_box(path, topology, edge, positions):
    """The bonds are left out, since they follow from the geometry."""
    topology.setUnitCellDimensions(openmm.Vec3(edge, edge, edge))
    with open(path, "w") as file:
        app.PDBFile.writeHeader(topology, file)
        app.PDBFile.writeModel(topology, positions.astype(float) * unit.nanometer, file)
        file.write("END\n")


def measure(solvent, time):
    topology, frames = simulate(solvent, time)
    edges, dipoles, positions = (np.array(column) for column in zip(*frames, strict=True))
    densities = GRAMS_PER_CM3 * sum(atom.element.mass / unit.dalton for atom in topology.atoms()) / edges**3
    density, error = mean_and_error(densities)
    if solvent.name != "water":
        misses = np.abs(densities / density - 1)
        frame = np.flatnonzero(misses <= max(0.001, misses.min()))[-1]
        write_box(solvent.box_pdb, topology, edges[frame], positions[frame])
    # With Ewald's conducting boundary, eps = 1 + <M^2> / (3 eps0 V k T).
    factor = constants.e**2 * 1e9 / (3 * constants.epsilon_0 * constants.k * TEMPERATURE)
    dielectric = mean_and_error(1 + factor * (dipoles**2).sum(axis=1) / edges**3)
    converges = solvent.dielectric_constant < LARGEST_DIELECTRIC
    return {
        "solvent": solvent.name,
        "molecules": topology.getNumResidues(),
        "time (ps)": round(len(frames) * INTERVAL),
        "density (g/cm^3)": f"{density:.3f}",
        "density error (g/cm^3)": f"{error:.3f}",
        "measured density (g/cm^3)": f"{solvent.density:.3f}",
        "deviation (%)": f"{100 * (density / solvent.density - 1):+.1f}",
        "dielectric constant": f"{dielectric[0]:.2f}" if converges else "",
        "dielectric constant error": f"{dielectric[1]:.2f}" if converges else "",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SOLVENTS))
    parser.add_argument("--time", type=float, help="the least length in ps, in place of the usual one")
    args, path = parser.parse_args(), HERE / "results" / "liquids.csv"
    for name in args.names:
        print(row := measure(SOLVENTS[name], args.time or LENGTHS[name]), flush=True)
        old = csv.DictReader(path.read_text().splitlines()) if path.exists() else []
        rows = {each["solvent"]: each for each in [*old, row]}
        with open(path, "w", newline="") as file:
            writer = csv.DictWriter(file, list(row), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows[each] for each in SOLVENTS if each in rows)
