"""Evaluating H beside OpenMM's forces changes the thread that does it, and nothing else."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openmm
import pytest
from systems import toy_model, toy_system

from openmm_pmm import PMMForce, SimulationError, SurfaceHoppingIntegrator
from openmm_pmm.core.evaluator import Evaluator
from openmm_pmm.model.surface import SumSurface


def slow_run(model, threads):
    """A Context and its hops. A force that only sleeps makes its steps as long as a large box's."""
    toy = toy_system(model, openmm.NonbondedForce.NoCutoff, waters=12)

    def sleeping(state):
        time.sleep(0.003)
        return 0.0, np.zeros_like(toy.positions)

    toy.system.addForce(openmm.PythonForce(sleeping))
    force = PMMForce(toy.center, 2)
    force.addToSystem(toy.system)
    integrator, hops = SurfaceHoppingIntegrator(force, 0.0005, seed=1), []
    integrator.addHopListener(lambda hop: hops.append((hop.step, hop.target, hop.accepted)))
    platform = openmm.Platform.getPlatformByName("CPU")
    context = openmm.Context(toy.system, integrator, platform, {"Threads": str(threads)})
    context.setPositions(toy.positions)
    context.applyConstraints(1e-10)
    context.setVelocitiesToTemperature(300, 4)
    integrator.step(1)
    return context, hops


@pytest.fixture
def aside(monkeypatch):
    """For each evaluation, whether it was on another thread."""
    evaluate, seen = Evaluator.evaluate, []

    def recorded(self, frame):
        seen.append(threading.current_thread() is not threading.main_thread())
        return evaluate(self, frame)

    monkeypatch.setattr(Evaluator, "evaluate", recorded)
    return seen


def test_the_trajectory_is_that_of_one_thread(aside):
    runs, before = {}, set(threading.enumerate())
    for threads in (1, 2):
        context, hops = slow_run(toy_model(spacing=15.0), threads)
        aside.clear()
        context.getIntegrator().step(200)
        assert (len(aside), any(aside)) == (200, threads > 1)
        runs[threads] = hops, context.getState(positions=True).getPositions(asNumpy=True)._value
    assert runs[1][0] == runs[2][0] != []
    np.testing.assert_allclose(runs[1][1], runs[2][1], atol=1e-5)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("nested", [False, True])
def test_a_users_own_surface_stays_on_the_calling_thread(aside, nested):
    model = toy_model()
    own = model.hamiltonian.__call__
    context, _ = slow_run(replace(model, hamiltonian=SumSurface((own,)) if nested else own), 2)
    context.getIntegrator().step(20)
    assert len(aside) > 20
    assert not any(aside)


def test_an_error_on_the_other_thread_names_its_step(monkeypatch):
    context, _ = slow_run(toy_model(), 2)
    evaluate, frames = Evaluator.evaluate, []

    def failing(self, frame):
        frames.append(frame)
        if len(frames) >= 10:
            raise SimulationError("the Hamiltonian holds NaN")
        return evaluate(self, frame)

    monkeypatch.setattr(Evaluator, "evaluate", failing)
    with pytest.raises(SimulationError, match=r"^step 11: the Hamiltonian holds NaN$"):
        context.getIntegrator().step(20)
    assert not any(thread.name.startswith("openmm-pmm") for thread in threading.enumerate())


def test_a_run_goes_on_where_no_thread_can_start(monkeypatch):
    def refusing(*_):
        raise RuntimeError("cannot schedule new futures after interpreter shutdown")

    monkeypatch.setattr(ThreadPoolExecutor, "submit", refusing)
    context, _ = slow_run(toy_model(), 2)
    context.getIntegrator().step(10)
    assert context.getStepCount() == 11
