"""Molecules that are split over the faces of the box are joined, and nothing else moves."""

import numpy as np
import openmm
import pytest
from systems import CUBIC, TRICLINIC, make_context, potential_energy, toy_model, toy_system, write_restart

from openmm_pmm.formats.systems import make_whole, read_system


def wrapped(positions, box):
    return positions - np.floor(positions @ np.linalg.inv(box)) @ box


def chain(count, force, ring=False):
    """A periodic System whose atoms are bonded in a row, with rest lengths of 0.19 nm."""
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    nonbonded.setNonbondedMethod(nonbonded.CutoffPeriodic)
    system.addForce(nonbonded)
    for i in range(count):
        system.addParticle(12)
        if i or ring:
            values = (0.19, 1000) if isinstance(force, openmm.HarmonicBondForce) else ()
            force.addBond(i, (i - 1) % count, *values)
    system.addForce(force)
    return system


@pytest.mark.parametrize("box", [CUBIC, TRICLINIC], ids=["cubic", "triclinic"])
def test_a_split_start_has_the_energy_of_the_whole_one(tmp_path, box):
    toy = toy_system(toy_model(), box=box, four_site=True, ions=[1, -1])
    whole = toy.positions - toy.positions[0] + 0.01
    assert make_whole(toy.system, whole, box).tobytes() == whole.tobytes()
    context = make_context(toy.system, wrapped(whole, box))
    for name, content in {"system": toy.system, "state": context.getState(positions=True)}.items():
        (tmp_path / f"{name}.xml").write_text(openmm.XmlSerializer.serialize(content))
    positions = read_system(tmp_path / "system.xml", tmp_path / "state.xml").positions
    split, expected = potential_energy(context), potential_energy(context, whole)
    assert abs(split - expected) > 1000
    context.setPositions(positions)  # the virtual sites stay as they were joined
    assert potential_energy(context) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("force", [openmm.HarmonicBondForce, lambda: openmm.CustomBondForce("r^2")])
def test_a_chain_longer_than_the_box(force):
    whole = 0.1 + np.arange(60)[:, None] * [0.11, -0.11, 0.11]
    assert make_whole(chain(60, force()), wrapped(whole, TRICLINIC), TRICLINIC) == pytest.approx(whole)


def test_a_restraint_joins_nothing_and_neither_does_a_system_without_a_box():
    positions = np.array([[0.05, 0, 0], [1.8, 0, 0]])
    system = chain(2, spring := openmm.HarmonicBondForce())
    assert make_whole(system, positions, CUBIC)[1, 0] == pytest.approx(-0.1)
    spring.setBondParameters(0, 0, 1, 1.75, 1000)
    assert np.array_equal(make_whole(system, positions, CUBIC), positions)
    system = chain(2, openmm.HarmonicBondForce())
    system.removeForce(0)
    assert np.array_equal(make_whole(system, positions, CUBIC), positions)


def test_a_molecule_bonded_to_its_image_stays_but_for_its_constraints():
    positions = np.vstack([np.arange(10)[:, None] * [0.19, 0, 0], [0, 1.8, 0]])
    system = chain(10, springs := openmm.HarmonicBondForce(), ring=True)
    springs.setUsesPeriodicBoundaryConditions(True)
    system.addConstraint(0, system.addParticle(1), 0.1)
    joined = make_whole(system, positions, CUBIC)
    assert np.array_equal(joined[:10], positions[:10])
    assert joined[10] == pytest.approx([0, -0.1, 0])


def test_the_terms_of_an_endless_molecule_from_a_file_take_the_nearest_image(tmp_path):
    atoms = "".join(f"{i} C 1 MOL C 1\n" for i in range(1, 11))
    bonds = "".join(f"{i} {i % 10 + 1} 1 0.18 1000\n" for i in range(1, 11))
    (tmp_path / "x.top").write_text(
        "[ defaults ]\n1 2\n[ atomtypes ]\nC 12.011 0 A 0.3 0\n[ moleculetype ]\nMOL 3\n"
        f"[ atoms ]\n{atoms}[ bonds ]\n{bonds}[ molecules ]\nMOL 1\n"
    )
    start = write_restart(tmp_path / "x.rst7", np.arange(10)[:, None] * [0.19, 0, 0], 1.9)
    loaded = read_system(tmp_path / "x.top", start)
    assert potential_energy(make_context(loaded.system, loaded.positions)) == pytest.approx(
        10 * 500 * 0.01**2
    )
