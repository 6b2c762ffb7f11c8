"""Velocity Verlet with surface hopping."""

import gc
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import openmm

from ..core.eigenstates import Eigenstates
from ..errors import InputError, SimulationError, warn
from ..units import FEMTOSECOND, KJ_MOL, PS, Array, as_number
from .callback import Callback
from .electrons import DECOHERENCE_ENERGY, PAPER_THRESHOLD, Electrons, HopRule, Levels
from .force import PMMForce
from .hops import Hop, Hopper
from .states import time_of

# The program's stages. A drift starts from velocities at the same time as the positions, or half a step earlier.
_FIRST_DRIFT, _NEXT_DRIFT, _KICK = 0, 1, 2
_STAGE, _OWN_VELOCITIES, _ELECTRONS = 0, 1, 2  # indices of the globals
# Two states whose eigenvectors overlap more than this from one step to the next have changed places.
_CROSSED = 0.9
_LONGEST_STEP = 2 * FEMTOSECOND


def _levels(states: Eigenstates) -> Levels:
    return Levels(states.hamiltonian.matrix, states.levels, states.vectors)


class SurfaceHoppingIntegrator(openmm.CustomIntegrator):
    """Constant-energy dynamics that hops between the adiabatic states of a `PMMForce`.

    A step evaluates H and the forces once. The amplitudes and the random stream are global variables and the
    active state is a Context parameter, so a checkpoint holds the whole trajectory. After `setActiveState` or
    new positions, the amplitudes start afresh in the active state.

    Args:
        force: a PMMForce of the System.
        stepSize: the time step.
        method: "fssh" (Tully's fewest switches) or "landau-zener" (Park and Rhee's rule, where it peaks).
        decoherence: True for the energy-based correction, False or None for none, or its constant as an energy.
        seed: of the hops' random numbers; None takes a fresh one.
        reverseFrustrated: whether a frustrated hop reverses the velocity along the coupling vector.
        threshold: the Landau-Zener probability above which a passage hops; None draws a random number.
    """

    def __init__(
        self,
        force: PMMForce,
        stepSize: Any,
        method: str = "fssh",
        decoherence: Any = True,
        seed: int | None = None,
        *,
        reverseFrustrated: bool = True,
        threshold: float | None = PAPER_THRESHOLD,
    ) -> None:
        if not isinstance(force, PMMForce):
            raise InputError(f"expected a PMMForce, found {type(force).__name__}")
        if (dt := as_number(stepSize, PS, "the step size")) <= 0:
            raise InputError(f"the step size must be positive, found {stepSize}")
        if dt > _LONGEST_STEP:
            warn(
                f"a step of {dt / FEMTOSECOND:g} fs is long for surface hopping (a bare number is in ps); 0.5 fs is usual"
            )
        if decoherence is None or isinstance(decoherence, bool | np.bool_):
            constant = DECOHERENCE_ENERGY if decoherence else None
        else:
            constant = as_number(decoherence, KJ_MOL, "decoherence, if not True or False,")
        super().__init__(dt)
        self._force = force
        self._reverse = reverseFrustrated
        self._electrons = Electrons(force.center.model.num_states, HopRule(method, constant, threshold), seed)
        self._listeners: list[Callable[[Hop], None]] = []
        self._context: Callable[[], openmm.Context | None] = lambda: None
        self._define_program()

    def _define_program(self) -> None:
        """A drift or a closing half kick. OpenMM moves virtual sites only between runs of the program."""
        self.addGlobalVariable("stage", _FIRST_DRIFT)
        self.addGlobalVariable("own_velocities", 1)
        for name, value in zip(self._electrons.names, self._electrons.numbers, strict=True):
            self.addGlobalVariable(name, value)
        self.addPerDofVariable("x0", 0)
        self.beginIfBlock(f"stage < {_KICK}")
        self.addUpdateContextState()
        self.beginIfBlock("own_velocities = 1")
        self.addComputePerDof("x0", "x")
        self.endBlock()
        self.addComputePerDof("x", "x + dt*(v + 0.5*(1 + stage)*dt*f/m)")
        self.addConstrainPositions()
        self.beginIfBlock("own_velocities = 1")
        self.addComputePerDof("v", "(x - x0)/dt")
        self.endBlock()
        self.endBlock()
        self.beginIfBlock(f"stage = {_KICK}")
        self.addComputePerDof("v", "v + 0.5*dt*f/m")
        self.addConstrainVelocities()
        self.endBlock()

    def _bound_context(self) -> openmm.Context:
        if (context := self._context()) is not None:
            return context
        # OpenMM gives an integrator no handle on its Context; the Context refers to the integrator.
        holders = gc.get_referrers(self)
        holders += gc.get_referrers(*(holder for holder in holders if isinstance(holder, dict)))
        context = next(
            (c for c in holders if isinstance(c, openmm.Context) and c.getIntegrator() is self), None
        )
        if context is None:
            raise InputError(
                "the integrator must be that of a Simulation or Context itself before it can step"
            )
        system, platform = context.getSystem(), context.getPlatform().getName()
        self._callback: Callback = self._force.getCallback(context)
        self._hopper = Hopper(system, self._callback.parameter, self._reverse)
        # On the CPU a pass over the particles costs OpenMM a random number for each coordinate, so two of the
        # three are done in NumPy. Not with a barostat, which moves the particles unseen.
        barostat = any("Barostat" in type(force).__name__ for force in system.getForces())
        self._own_velocities = platform != "CPU" or barostat
        # Between two drifts the half kicks merge. Reference never merges them, and so gives the same bits however
        # a run is divided into calls.
        self._merge_kicks = platform != "Reference"
        self._context = weakref.ref(context)
        return context

    def _resume(self, context: openmm.Context) -> Eigenstates:
        """Read the globals, which a checkpoint may have replaced, and match them with the Context."""
        states, electrons = self._callback.eigenstates(context.getState(positions=True)), self._electrons
        electrons.numbers[:] = [self.getGlobalVariable(_ELECTRONS + i) for i in range(len(electrons.numbers))]
        active = self._force.center.model.check_state(context.getParameter(self._callback.parameter))
        if not electrons.belongs_to(active, _levels(states)):
            electrons.start(active, _levels(states))
        return states

    def getPopulations(self) -> Array:
        """The populations |c_i|^2 (n,) of the adiabatic states."""
        return self._electrons.populations(_levels(self._resume(self._bound_context())))

    def getForce(self) -> PMMForce:
        """The force between whose states this integrator hops."""
        return self._force

    def addHopListener(self, listener: Callable[[Hop], None]) -> None:
        """Call `listener(hop)` after every attempted hop, while the Context is at the hop's geometry."""
        self._listeners.append(listener)

    def step(self, steps: int) -> None:
        """Advance by a number of steps."""
        context = self._bound_context()
        states, dt = self._resume(context), self.getStepSize().value_in_unit(PS)
        self.setGlobalVariable(_OWN_VELOCITIES, self._own_velocities)
        self.setGlobalVariable(_STAGE, _FIRST_DRIFT)
        try:
            for left in reversed(range(steps)):
                states = self._advance(context, states, dt, left == 0 or not self._merge_kicks)
        except openmm.OpenMMException as error:
            if "NaN" not in str(error):
                raise
            raise SimulationError(f"step {context.getStepCount()}: {error}") from None
        finally:
            for index, value in enumerate(self._electrons.numbers.tolist(), _ELECTRONS):
                self.setGlobalVariable(index, value)

    def _advance(self, context: openmm.Context, before: Eigenstates, dt: float, close: bool) -> Eigenstates:
        """One step. H is evaluated here, and OpenMM's next call for the forces finds it waiting."""
        super().step(1)
        state = context.getState(positions=True)
        after, electrons = self._callback.eigenstates(state), self._electrons
        if not self._own_velocities:
            context.setVelocities(
                (after.hamiltonian.frame.positions - before.hamiltonian.frame.positions) / dt
            )
        source, levels = electrons.active, _levels(after)
        target, probability = electrons.advance(_levels(before), levels, dt)

        if close or target >= 0:
            self.setGlobalVariable(_STAGE, _KICK)
            super().step(1)
            context.setTime(time_of(state))
            context.setStepCount(state.getStepCount())
        self.setGlobalVariable(_STAGE, _FIRST_DRIFT if close or target >= 0 else _NEXT_DRIFT)

        hop = None
        if target >= 0:
            crossed = abs(before.vectors[:, source] @ after.vectors[:, target]) > _CROSSED
            hop = self._hopper.attempt(context, after, source, target, probability, crossed)
            if hop.accepted:
                electrons.switch(target)
        moved = after.positions - before.positions
        electrons.decohere(
            levels, np.vdot(moved, self._force.center.model.masses[:, None] * moved) / (2 * dt**2), dt
        )
        if hop is not None:
            for listener in self._listeners:
                listener(hop)
        return after
