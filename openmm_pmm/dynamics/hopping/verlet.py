"""Velocity Verlet in pieces, so that a hop can come between the drift and the closing kick."""

from collections.abc import Sequence

import numpy as np
import openmm

from ...units import PS, Array

_SWITCHES = ("drift", "own_velocities", "kick")


def _program(
    dt: float, names: Sequence[str], values: Array, probes: Sequence[str]
) -> openmm.CustomIntegrator:
    """A half kick with a drift, or the closing half kick, or both; and globals that only hold numbers."""
    program = openmm.CustomIntegrator(dt)
    for name, value in zip([*_SWITCHES, *names], [1, 1, 1, *values], strict=True):
        program.addGlobalVariable(name, value)
    program.addPerDofVariable("x0", 0)
    if probes:
        program.addPerDofVariable("center_mass", 0)
        for name in ("center_kinetic", *(f"element{k}" for k in range(len(probes)))):
            program.addGlobalVariable(name, 0)
    program.beginIfBlock("drift = 1")
    program.addUpdateContextState()
    program.beginIfBlock("own_velocities = 1")
    program.addComputePerDof("x0", "x")
    program.endBlock()
    program.addComputePerDof("x", "x + dt*(v + 0.5*dt*f/m)")
    program.addConstrainPositions()
    program.beginIfBlock("own_velocities = 1")
    program.addComputePerDof("v", "(x - x0)/dt")
    if probes:
        program.addComputeSum("center_kinetic", "center_mass*v*v/2")
    program.endBlock()
    program.endBlock()
    program.beginIfBlock("kick = 1")
    for k, probe in enumerate(probes):
        program.addComputeGlobal(f"element{k}", f"deriv(energy, {probe})")
    program.addComputePerDof("v", "v + 0.5*dt*f/m")
    program.addConstrainVelocities()
    program.endBlock()
    return program


class SplitVerlet:
    """Runs velocity Verlet in a CompoundIntegrator, and keeps numbers in its checkpoints.

    On the CPU each pass of a CustomIntegrator over the particles draws random numbers for every coordinate,
    and a velocity Verlet step costs ten times OpenMM's own leapfrog step. Where one step follows another their
    half kicks merge into exactly that leapfrog step, so the CustomIntegrator only opens and closes a run.
    Outside a run, the velocities belong to the same time as the positions.

    The next leapfrog step evaluates the forces where the last drift ended. So on the CPU it may run ahead, in
    place of fetching the positions, and is taken back in the rare case of a hop.

    With `probes`, Context parameters, every step is closed and records the energy's derivatives by them.
    """

    def __init__(
        self,
        compound: openmm.CompoundIntegrator,
        dt: float,
        names: Sequence[str],
        values: Array,
        probes: Sequence[str] = (),
    ) -> None:
        self.program, self._leapfrog = _program(dt, names, values, probes), openmm.VerletIntegrator(dt)
        self._records = range(len(_SWITCHES) + len(names), self.program.getNumGlobalVariables())
        compound.addIntegrator(self.program)
        compound.addIntegrator(self._leapfrog)
        self._open = self._ahead = False
        self._switches: tuple[bool, ...] = ()

    def bind(self, context: openmm.Context) -> None:
        """Choose how to step in this Context."""
        system, platform = context.getSystem(), context.getPlatform().getName()
        # Reference closes every step, and so gives the same bits however a run is divided into calls.
        self._merging = platform != "Reference" and not self._records
        # OpenMM moves virtual sites only after a run of the program, too late for a kick in the same run.
        self._virtual = np.flatnonzero([system.isVirtualSite(i) for i in range(system.getNumParticles())])
        self._whole_steps = not self._merging and not self._virtual.size
        # NumPy finds the velocities of a drift faster than two more passes, unless a barostat moves particles too.
        barostat = any("Barostat" in type(f).__name__ for f in system.getForces())
        self._own_velocities = platform != "CPU" or barostat or bool(self._records)

    def weigh(self, masses: Array) -> None:
        """Set the masses (particles,) of the kinetic energy that a step with probes records."""
        self.program.setPerDofVariableByName("center_mass", np.repeat(masses[:, None], 3, axis=1))

    def recorded(self) -> tuple[float, list[float]]:
        """That kinetic energy, of the last drift, and the derivatives by the probes at its end."""
        kinetic, *derivatives = map(self.program.getGlobalVariable, self._records)
        return kinetic, derivatives

    def record(self, derivatives: Sequence[float]) -> None:
        """Replace the recorded derivatives, for positions that no step has led to."""
        for index, value in zip(self._records[1:], derivatives, strict=True):
            self.program.setGlobalVariable(index, value)

    def begin(self) -> float:
        """Take over what the user has set since the last run, and return the step in ps."""
        dt = self.program.getStepSize().value_in_unit(PS)
        if self._merging:
            self._leapfrog.setStepSize(dt)
            self._leapfrog.setConstraintTolerance(self.program.getConstraintTolerance())
        self._open, self._ahead, self._switches = False, False, ()
        self._all_forces = self.program.getIntegrationForceGroups() == -1
        return float(dt)

    def _run(self, *switches: bool) -> None:
        if switches != self._switches:
            self._switches = switches
            for index, value in enumerate(switches):
                self.program.setGlobalVariable(index, value)
        self.program.step(1)

    def drift(self) -> bool:
        """Move the positions by one step. True if the caller must then `set_velocities`."""
        if self._open:
            if not self._ahead:
                self._leapfrog.step(1)
            self._ahead = False
            return False
        self._run(True, self._own_velocities, self._whole_steps)
        self._open = not self._whole_steps
        return not self._own_velocities

    def set_velocities(self, context: openmm.Context, before: Array, after: Array, dt: float) -> None:
        """To those of the drift between these positions. Virtual sites have none."""
        velocities = (after - before) / dt
        velocities[self._virtual] = 0
        context.setVelocities(velocities)

    def can_run_ahead(self) -> bool:
        """Whether a step evaluates all forces once, on this thread, where and in the box that the last drift ended."""
        return self._all_forces and not self._own_velocities

    def run_ahead(self) -> None:
        """Take the next `drift` now."""
        self._leapfrog.step(1)
        self._ahead = True

    def take_back(self, context: openmm.Context, before: Array, after: Array, dt: float) -> None:
        """Undo `run_ahead`, if it was called after the drift between these positions."""
        if self._ahead:
            context.setPositions(after)
            self.set_velocities(context, before, after, dt)
            context.setTime(context.getTime() - dt * PS)
            context.setStepCount(context.getStepCount() - 1)
            self._ahead = False

    def close(self, context: openmm.Context, needed: bool) -> None:
        """Bring the velocities to the time of the last drift, if `needed` or if kicks never merge."""
        if self._open and (needed or not self._merging):
            time, count = context.getTime(), context.getStepCount()
            self._run(False, False, True)
            context.setTime(time)
            context.setStepCount(count)
            self._open = False

    def load(self, numbers: Array) -> None:
        """Read the stored numbers into an array."""
        numbers[:] = [self.program.getGlobalVariable(i + len(_SWITCHES)) for i in range(len(numbers))]

    def store(self, numbers: Array) -> None:
        """Put numbers where a checkpoint finds them."""
        for index, value in enumerate(numbers.tolist(), len(_SWITCHES)):
            self.program.setGlobalVariable(index, value)
