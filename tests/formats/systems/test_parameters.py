"""Parameters read from files, and generic ones, judged by OpenMM's energies."""

from pathlib import Path

import numpy as np
import openmm
import parmed
import pytest
from openmm import app

from openmm_pmm.errors import InputError, PMMWarning
from openmm_pmm.formats.systems.parameters import read_parameters
from openmm_pmm.prepare.generic_parameters import generic_parameters

METHANOL = "COHHHH"
GEOMETRY = 0.1 * np.array(
    [[0, 0, 0], [1.42, 0, 0], [-0.36, 1.03, 0], [-0.36, -0.5, 0.9], [-0.36, -0.5, -0.9], [1.75, -0.9, 0.1]]
)
ALLENE = 0.1 * np.array(
    [[0, 0, 0], [0, 0, 1.3], [0, 0, -1.3], [0, 0.9, 1.9], [0, -0.9, 1.9], [0.9, 0, -1.9], [-0.9, 0, -1.9]]
)
TOPOLOGY = """
[ defaults ]
1 2 yes 0.4 0.7
[ atomtypes ]
CT 6 12.01 0 A 0.34 0.45
OH 8 16.00 0 A 0.31 0.88
HC 1 1.008 0 A 0.25 0.07
HO 1 1.008 0 A 0.10 0.02
AR 18 39.95 0 A 0.34 1.0
[ moleculetype ]
AR 3
[ atoms ]
1 AR 1 AR AR 1 0 39.95
[ moleculetype ]
MOH 3
[ atoms ]
1 CT 1 MOH C 1 0.11 12.01
2 OH 1 MOH O 1 -0.6 16.00
3 HC 1 MOH H1 1 0.03 1.008
4 HC 1 MOH H2 1 0.03 1.008
5 HC 1 MOH H3 1 0.03 1.008
6 HO 1 MOH HO 1 0.4 1.008
[ bonds ]
1 2 1 0.141 260000
1 3 1 0.109 280000
1 4 1 0.109 280000
1 5 1 0.109 280000
2 6 1 0.096 460000
[ pairs ]
3 6 1
4 6 1
5 6 1
[ angles ]
2 1 3 1 109.5 400
2 1 4 1 109.5 400
2 1 5 1 109.5 400
1 2 6 1 108.5 460
[ dihedrals ]
3 1 2 6 {torsion}
4 1 2 6 {torsion}
5 1 2 6 {torsion}
[ system ]
methanol
[ molecules ]
{molecules}
"""


def topology(folder, torsion="3 0.9 2.8 0.3 -3.7 0.2 0.1", molecules="MOH 1"):
    path = folder / "my methanol.top"
    path.write_text(TOPOLOGY.format(torsion=torsion, molecules=molecules))
    return path


def context(system, positions):
    result = openmm.Context(
        system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference")
    )
    result.setPositions(positions)
    return result


def forces(system, positions):
    return context(system, positions).getState(getForces=True).getForces(asNumpy=True)._value


def system_of(p):
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    for particle in zip(p.charges, p.sigmas, p.epsilons, strict=True):
        system.addParticle(1)
        nonbonded.addParticle(*particle)
    nonbonded.createExceptionsFromBonds(p.bonds.tolist(), p.coulomb14, p.lennard_jones14)
    bonds, angles, torsions = (
        openmm.HarmonicBondForce(),
        openmm.HarmonicAngleForce(),
        openmm.PeriodicTorsionForce(),
    )
    for atoms, values in zip(p.bonds, p.bond_parameters, strict=True):
        bonds.addBond(*atoms, *values)
    for atoms, values in zip(p.angles, p.angle_parameters, strict=True):
        angles.addAngle(*atoms, *values)
    for atoms, (n, phase, k) in zip(p.torsions, p.torsion_parameters, strict=True):
        torsions.addTorsion(*atoms, int(n), phase, k)
    for force in (nonbonded, bonds, angles, torsions):
        system.addForce(force)
    return system


@pytest.mark.parametrize("amber", [False, True])
def test_a_topology_in_another_order_and_among_other_molecules_gives_its_forces(tmp_path, rng, amber):
    torsion = "1 20 0.7 3" if amber else "3 0.9 2.8 0.3 -3.7 0.2 0.1"
    alone = parmed.load_file(str(topology(tmp_path, torsion))).createSystem(nonbondedMethod=app.NoCutoff)
    path = topology(tmp_path, torsion, "AR 2\nMOH 2")
    if amber:
        parmed.load_file(str(path)).save(str(path := tmp_path / "methanol.prmtop"))
    order = [5, 2, 1, 3, 0, 4]
    parameters = read_parameters(path, [METHANOL[i] for i in order], GEOMETRY[order], 0)
    positions = GEOMETRY + rng.normal(0, 0.01, GEOMETRY.shape)
    assert forces(system_of(parameters), positions[order]) == pytest.approx(
        forces(alone, positions)[order], abs=0.01
    )
    assert (parameters.coulomb14, parameters.lennard_jones14) == pytest.approx((0.7, 0.4))


def test_a_force_field_of_openmm():
    water = np.array([[0.076, 0, 0.059], [0, 0, 0], [-0.076, 0, 0.059]])
    parameters = read_parameters("tip3p.xml", "HOH", water, 0)
    assert parameters.charges == pytest.approx([0.417, -0.834, 0.417])
    assert parameters.bond_parameters[:, 0] == pytest.approx([0.09572] * 2)
    with pytest.raises(InputError, match="cannot describe the molecule"):
        read_parameters("tip4pew.xml", "HOH", water, 0)


def test_a_force_field_as_people_save_it(tmp_path):
    text = (Path(app.__file__).parent / "data" / "tip3p.xml").read_text().replace('"-0.', '"\u22120.')
    (path := tmp_path / "my water.xml").write_text(
        f'<?xml version="1.0" encoding="UTF-16"?>\n{text}', "utf-16"
    )
    water = np.array([[0, 0, 0], [0.076, 0, 0.059], [-0.076, 0, 0.059]])
    assert read_parameters(path, "OHH", water, 0).charges == pytest.approx([-0.834, 0.417, 0.417])


def test_mistakes_are_named(tmp_path):
    path = topology(tmp_path)
    with pytest.raises(InputError, match="sum to -?0.000, expected 1"):
        read_parameters(path, METHANOL, GEOMETRY, 1)
    with pytest.raises(InputError, match="none of its molecules"):
        read_parameters(path, "CNHHHH", GEOMETRY, 0)
    with pytest.raises(InputError, match="CustomTorsionForce"):
        read_parameters(topology(tmp_path, "2 0 100"), METHANOL, GEOMETRY, 0)
    with pytest.raises(InputError, match="no such file"):
        read_parameters(tmp_path / "none.top", METHANOL, GEOMETRY, 0)
    path.write_text("methanol\n")
    with pytest.raises(InputError, match="expected an Amber prmtop"):
        read_parameters(path, METHANOL, GEOMETRY, 0)


@pytest.mark.parametrize(
    "symbols, geometry, charges",
    [
        (METHANOL, GEOMETRY, [0.2, -0.7, 0.1, 0, 0, 0.4]),
        ("HCCH", np.outer([-0.166, -0.06, 0.06, 0.166], [0.6, 0, 0.8]), [0.3, -0.3, -0.3, 0.3]),
        ("CCCHHHH", ALLENE, [0.2, -0.4, -0.4, 0.15, 0.15, 0.15, 0.15]),
        ("COHH", [[0, 0, 0], [0, 0, 0.121], [0, 0.094, -0.058], [0, -0.094, -0.058]], [0.4, -0.4, 0, 0]),
        (
            METHANOL * 2,
            np.vstack([GEOMETRY, GEOMETRY * [-1, 1, 1] + [0.44, -0.22, 0.03]]),
            [0.2, -0.7, 0.1, 0, 0, 0.4] * 2,
        ),
    ],
    ids=["methanol", "acetylene", "allene", "formaldehyde", "dimer"],
)
def test_generic_parameters_hold_the_geometry(symbols, geometry, charges, rng):
    geometry = np.array(geometry)
    parameters = generic_parameters(symbols, geometry, charges)
    assert parameters.charges.sum() == pytest.approx(0, abs=1e-12)
    relaxed = context(system_of(parameters), geometry + rng.normal(0, 0.005, geometry.shape))
    openmm.LocalEnergyMinimizer.minimize(relaxed, 1e-3)
    found = relaxed.getState(getPositions=True).getPositions(asNumpy=True)._value
    distances = [np.linalg.norm(x[:, None] - x, axis=-1) for x in (found, geometry)]
    assert distances[0] == pytest.approx(distances[1], abs=1e-5)


def test_generic_atoms_follow_their_neighbours():
    parameters = generic_parameters(METHANOL, GEOMETRY, [0.2, -0.7, 0.1, 0, 0, 0.4])
    assert parameters.charges[2:5] == pytest.approx([0.1 / 3] * 3)
    assert parameters.epsilons[5] == 0 < parameters.epsilons[2]
    water = generic_parameters("OHH", np.array([[0, 0, 0], [0.076, 0, 0.059], [-0.076, 0, 0.059]]), [0, 0, 0])
    assert (water.sigmas[0], water.epsilons[0]) == pytest.approx((0.315075, 0.635968), abs=2e-5)
    with pytest.warns(PMMWarning, match="guesses the size of Zn"):
        generic_parameters(["Zn"], np.zeros((1, 3)), [2])
