import numpy as np
import openmm
import pytest
from openmm import unit
from scipy.spatial import KDTree
from systems import make_context, toy_model

from openmm_pmm import InputError, PMMForce, isolate, load_model, solvate


@pytest.mark.parametrize("size", [1.8, 3.3])
def test_the_water_has_the_liquids_density_and_no_clashes(size):
    box = solvate(load_model("phbi"), size * unit.nanometer, seed=1)
    oxygens = np.array(box.positions._value)[21::3]
    assert box.topology.getNumAtoms() == box.system.getNumParticles() == 21 + 3 * len(oxygens)
    assert len(oxygens) / (size**3 - 0.25) == pytest.approx(33.1, rel=0.02)
    assert KDTree(oxygens, boxsize=size).query(oxygens, 2)[0][:, 1].min() > 0.25


def test_the_system_runs_as_it_is_and_follows_its_seed():
    box, again, other = (solvate(load_model("phbi"), 1.8, seed) for seed in (1, 1, 2))
    assert box.positions == again.positions
    assert box.positions[0] != other.positions[0]
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.001)
    integrator.setRandomNumberSeed(1)
    context = make_context(box.system, box.positions, integrator, "CPU")
    integrator.step(50)
    assert context.getState(energy=True).getPotentialEnergy()._value < -20 * box.topology.getNumResidues()


def test_an_isolated_surface_has_its_own_energy_alone():
    for model in (toy_model(), load_model("phbi")):
        alone = isolate(model)
        PMMForce(alone.center, 1).addToSystem(alone.system)
        energy = make_context(alone.system, alone.positions).getState(energy=True).getPotentialEnergy()._value
        assert energy == pytest.approx(np.linalg.eigvalsh(model.reference_hamiltonian)[1])


def test_bad_input_is_named():
    with pytest.raises(InputError, match="no force-field parameters"):
        solvate(toy_model(), 2.0)
    for size in (1.0, 40):
        with pytest.raises(InputError, match="must measure"):
            solvate(load_model("phbi"), size)
