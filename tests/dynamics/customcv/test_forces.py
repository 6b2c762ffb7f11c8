"""Hopping, reporters and stored Systems on the customcv back end."""

import subprocess
import sys

import numpy as np
import openmm
import pytest
from native import OPENMM_PLATFORMS, analytic_model
from openmm import NonbondedForce, app
from systems import make_context, potential_energy, total_energy, toy_model, toy_system

from openmm_pmm import (
    EigenstateReporter,
    Evaluator,
    HopReporter,
    InputError,
    PMMForce,
    QuantumCenter,
    SimulationError,
    SurfaceHoppingIntegrator,
)
from openmm_pmm.storage.tables import read_table


def hopping(kind="customcv", platform="Reference", states=2, four_site=False, extra=None):
    """A Simulation of close states among a few waters, and the list of its hops."""
    model = analytic_model(states=states, spacing=15.0)
    toy = toy_system(model, NonbondedForce.NoCutoff, waters=6, four_site=four_site)
    force = PMMForce(toy.center, 1, kind)
    force.addToSystem(toy.system)
    if extra is not None:
        toy.system.addForce(extra)
    integrator, hops = SurfaceHoppingIntegrator(force, 0.0005, seed=1), []
    integrator.addHopListener(hops.append)
    simulation = app.Simulation(
        app.Topology(), toy.system, integrator, openmm.Platform.getPlatformByName(platform)
    )
    simulation.context.setPositions(toy.positions)
    simulation.context.applyConstraints(1e-6)
    velocities = np.zeros_like(toy.positions)
    velocities[:4] = np.random.default_rng(1).normal(0, 1, (4, 3))
    simulation.context.setVelocities(velocities)
    return simulation, hops


def positions(simulation):
    return simulation.context.getState(positions=True).getPositions(asNumpy=True)._value


@pytest.mark.parametrize("platform", OPENMM_PLATFORMS)
def test_a_trajectory_and_its_logs_are_those_of_the_cpu_platform(platform, tmp_path):
    runs, states, four_site = {}, 3 if platform == "Reference" else 2, platform == "CPU"
    for kind in ("cpu", "customcv"):
        simulation, hops = hopping(kind, platform if kind == "customcv" else "Reference", states, four_site)
        center = simulation.integrator.getForce().center
        simulation.reporters += [
            EigenstateReporter(tmp_path / f"{kind}.csv", 50, center),
            HopReporter(tmp_path / f"{kind}-hops.csv"),
        ]
        after = []
        simulation.integrator.addHopListener(
            lambda _, c=simulation.context, e=after: e.append(total_energy(c))
        )
        simulation.step(200)
        assert after == pytest.approx([hop.energy_before for hop in hops], abs=1e-3)
        assert simulation.context.getTime()._value == pytest.approx(0.1)
        runs[kind] = [(hop.step, hop.target, hop.accepted) for hop in hops], positions(simulation)
        simulation.reporters.clear()

    assert runs["customcv"][0] == runs["cpu"][0]
    assert any(accepted for *_, accepted in runs["cpu"][0])
    exact = platform == "Reference"
    np.testing.assert_allclose(runs["customcv"][1], runs["cpu"][1], atol=1e-8 if exact else 1e-3)
    found, expected = (read_table(tmp_path / f"{kind}.csv") for kind in ("customcv", "cpu"))
    for column, tolerance in (("population 1", 0.005), ("gap 0-1 (kJ/mol)", 0.1)):
        np.testing.assert_allclose(found[column], expected[column], atol=1e-5 if exact else tolerance)
    assert len(read_table(tmp_path / "customcv-hops.csv")["step"]) == len(hops)


@pytest.mark.parametrize("platform", OPENMM_PLATFORMS)
def test_a_step_evaluates_the_forces_once_and_the_evaluator_not_at_all(platform, monkeypatch):
    forces, evaluations, evaluate = [], [], Evaluator.evaluate
    counter = openmm.PythonForce(lambda _: (forces.append(1) or 0.0, np.zeros((22, 3))))
    monkeypatch.setattr(Evaluator, "evaluate", lambda *args: evaluations.append(1) or evaluate(*args))
    simulation, hops = hopping(platform=platform, extra=counter)
    simulation.step(1)
    forces.clear()
    evaluations.clear()
    simulation.step(5)
    assert (len(forces), len(evaluations), hops) == (5, 1, [])


@pytest.mark.parametrize("kind", ["cpu", "customcv"])
def test_a_saved_state_resumes_the_amplitudes(kind, tmp_path):
    (simulation, _), (other, _) = hopping(kind), hopping(kind)
    simulation.step(30)
    simulation.saveState(str(tmp_path / "state.xml"))
    other.loadState(str(tmp_path / "state.xml"))
    for run in (simulation, other):
        run.step(5)
    expected = simulation.integrator.getPopulations()
    assert expected.max() < 1 - 1e-6
    np.testing.assert_allclose(other.integrator.getPopulations(), expected, atol=1e-10)


def test_a_checkpoint_continues_and_new_positions_start_afresh():
    simulation, hops = hopping()
    start = positions(simulation)
    simulation.step(30)
    checkpoint = simulation.context.createCheckpoint()
    simulation.step(100)
    other, later = hopping()
    other.context.loadCheckpoint(checkpoint)
    other.step(100)
    assert later == [hop for hop in hops if hop.step > 30]
    np.testing.assert_array_equal(positions(other), positions(simulation))
    np.testing.assert_array_equal(other.integrator.getPopulations(), simulation.integrator.getPopulations())

    assert other.integrator.getPopulations().max() < 1 - 1e-6
    other.context.setPositions(start)
    assert other.integrator.getPopulations().max() == pytest.approx(1, abs=1e-12)
    other.context.setVelocities(np.full_like(start, np.nan))
    with pytest.raises(SimulationError, match="step 131.*NaN"):
        other.step(3)


WITHOUT_THE_PACKAGE = """
import sys
sys.modules["openmm_pmm"] = None
import openmm
system, state = (openmm.XmlSerializer.deserialize(open(path).read()) for path in sys.argv[1:])
context = openmm.Context(system, openmm.VerletIntegrator(0.0005), openmm.Platform.getPlatformByName("Reference"))
context.setState(state)
context.setParameter("pmm_state_0", 0)
context.getIntegrator().step(2)
print(context.getState(energy=True).getPotentialEnergy()._value)
"""


def test_the_system_runs_where_the_package_cannot_be_imported(tmp_path):
    toy = toy_system(analytic_model(states=2), waters=5)
    toy.nonbonded.setEwaldErrorTolerance(1e-3)
    force = PMMForce(toy.center, 1, "customcv")
    force.addToSystem(toy.system)
    context, paths = (
        make_context(toy.system, toy.positions),
        [tmp_path / "system.xml", tmp_path / "state.xml"],
    )
    for path, content in zip(paths, (toy.system, context.getState(positions=True)), strict=True):
        path.write_text(openmm.XmlSerializer.serialize(content))
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_THE_PACKAGE, *paths], text=True)
    force.setActiveState(context, 0)
    context.getIntegrator().step(2)
    assert float(printed) == pytest.approx(potential_energy(context), abs=1e-8)


def test_a_stored_system_finds_its_force_again_by_the_centre():
    toy = toy_system(toy_model(flexible=False, states=2, spacing=77.0), NonbondedForce.NoCutoff, waters=2)
    force, center = PMMForce(toy.center, 1, "customcv"), toy.center
    force.setForceGroup(4)
    force.addToSystem(toy.system)
    copy = openmm.XmlSerializer.clone(toy.system)
    assert PMMForce.fromSystem(copy).center is center
    toy.system = None
    with pytest.raises(InputError, match="give its center"):
        PMMForce.fromSystem(copy)
    with pytest.raises(InputError, match="no PMMForce with this model"):
        PMMForce.fromSystem(copy, center=QuantumCenter(toy_model(), range(4)))
    for platform in ("cpu", "customcv"):
        with pytest.raises(InputError, match="added twice"):
            PMMForce(center, platform=platform).addToSystem(copy)

    again, context = PMMForce.fromSystem(copy, center=center), make_context(copy, toy.positions)
    assert (again.platform, again.getForceGroup(), again.getActiveState(context)) == ("customcv", 4, 1)
    expected = Evaluator(center, copy)(toy.positions).energies
    np.testing.assert_array_equal(again.getEigenstates(context).energies, expected)
