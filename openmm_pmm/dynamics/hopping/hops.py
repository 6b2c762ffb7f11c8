"""Carrying out a hop in a Context: the velocities pay for it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openmm

from ...core.eigenstates import Eigenstates
from ...units import DALTON, KJ_MOL, Array
from ..state_arrays import forces_of, time_of, velocities_of
from .hop_rules import rescaling

_CONSTRAINT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Hop:
    """An attempted hop, in ps and kJ/mol. `gap` is the target's energy less the source's.

    The energies are the System's totals: before, as OpenMM gives it; after, with the measured changes of the
    kinetic energy and of the active state's energy.
    """

    step: int
    time: float
    source: int
    target: int
    gap: float
    probability: float
    accepted: bool
    energy_before: float
    energy_after: float


def _site_spreader(system: openmm.System) -> Callable[[Array, Array], Array]:
    """A function that moves a gradient from virtual sites onto their parents, by OpenMM's own rules."""
    bare, held = openmm.XmlSerializer.clone(system), np.zeros((system.getNumParticles(), 3))
    while bare.getNumForces():
        bare.removeForce(0)
    bare.addForce(openmm.PythonForce(lambda _: (0.0, held)))
    context = openmm.Context(bare, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))

    def spread(gradient: Array, positions: Array) -> Array:
        held[:] = gradient
        context.setPositions(positions)
        return forces_of(context.getState(forces=True))

    return spread


class Hopper:
    """Rescales the velocities of one System's Contexts."""

    def __init__(self, system: openmm.System, parameter: str, reverse_frustrated: bool) -> None:
        particles = range(system.getNumParticles())
        self._masses = np.array([[system.getParticleMass(i).value_in_unit(DALTON)] for i in particles])
        self._spread = _site_spreader(system) if any(map(system.isVirtualSite, particles)) else None
        self._parameter = parameter
        self._reverse = reverse_frustrated

    def _allowed_motion(self, context: openmm.Context, push: Array, positions: Array) -> Array:
        """The velocities that a push gives, within the constraints. The Context's own are overwritten."""
        if self._spread is not None:
            push = self._spread(push, positions)
        motion = np.divide(push, self._masses, out=np.zeros_like(push), where=self._masses > 0)
        if not motion.any():
            return motion
        context.setVelocities(motion / np.abs(motion).max())
        context.applyVelocityConstraints(_CONSTRAINT_TOLERANCE)
        return velocities_of(context.getState(velocities=True))

    def attempt(
        self,
        context: openmm.Context,
        states: Eigenstates,
        source: int,
        target: int,
        probability: float,
        crossed: bool,
    ) -> Hop:
        """Hop if the motion along the coupling vector can pay for it; if not, reverse that motion (an option).

        `crossed` says that the two states changed places within the last step. The coupling vector has then
        no meaning at this point, and the gradient difference takes its place: along it the step went wrong.
        """
        before = context.getState(velocities=True, energy=True)
        velocities, gap = velocities_of(before), float(states.levels[target] - states.levels[source])
        push = states.interstate_gradient(source, target)
        if crossed or not push.any():
            push = states.correction(target)[1] - states.correction(source)[1]
        motion = self._allowed_motion(context, push, states.hamiltonian.frame.positions)
        quadratic, linear = (self._masses * motion**2).sum(), (self._masses * motion * velocities).sum()

        amount = rescaling(quadratic, linear, gap)
        if accepted := amount is not None or gap == 0:
            context.setParameter(self._parameter, target)
        elif self._reverse and quadratic > 0:
            amount = -2 * linear / quadratic
        context.setVelocities(velocities + (amount or 0) * motion)

        rescaled = velocities_of(context.getState(velocities=True))
        gained = (self._masses * (rescaled**2 - velocities**2)).sum() / 2
        energy = (before.getPotentialEnergy() + before.getKineticEnergy()).value_in_unit(KJ_MOL)
        after = float(energy + gained + accepted * gap)
        step, time = before.getStepCount(), time_of(before)
        return Hop(step, time, source, target, gap, float(probability), accepted, energy, after)
