"""Velocity Verlet with surface hopping."""

import gc
import re
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import openmm

from ...checks import checked_positive
from ...core.eigenstates import Eigenstates
from ...errors import InputError, SimulationError, warn
from ...platforms.customcv import probe_names
from ...storage.records import holds_foreign_code
from ...units import FEMTOSECOND, KJ_MOL, PS, Array, as_number
from ..callback import Callback, state_parameter
from ..customcv.levels import NativeLevels, with_levels
from ..devices import has_several_threads, uses_single_precision
from ..force import PMMForce
from ..simulation_loop import joined_steps
from .electrons import DECOHERENCE_ENERGY, PAPER_THRESHOLD, Electrons, HopRule
from .hop_rules import Eigensystem, kinetic_energy
from .hops import Hop, Hopper
from .overlap import Overlap
from .verlet import SplitVerlet

# Two states whose eigenvectors overlap more than this from one step to the next have changed places.
_CROSSED = 0.9
_LONGEST_STEP = 2 * FEMTOSECOND


def _levels(states: Eigenstates) -> Eigensystem:
    return Eigensystem(states.hamiltonian.matrix, states.levels, states.vectors)


def _decoherence(decoherence: Any, form: str | None) -> tuple[float | None, str]:
    """The constant in kJ/mol, or None for no correction, and the form that the two arguments ask for."""
    if isinstance(decoherence, str):
        if form not in (None, decoherence):
            raise InputError(f"decoherence={decoherence!r} contradicts decoherenceForm={form!r}")
        return DECOHERENCE_ENERGY, decoherence
    form = "edc" if form is None else form
    if decoherence is None or isinstance(decoherence, bool | np.bool_):
        return DECOHERENCE_ENERGY if decoherence else None, form
    return as_number(decoherence, KJ_MOL, "decoherence, if not True, False or the name of a form,"), form


class SurfaceHoppingIntegrator(openmm.CompoundIntegrator):
    """Constant-energy dynamics that hops between the adiabatic states of a `PMMForce`.

    A step evaluates H and the forces once. The amplitudes and the random stream are global variables and the
    active state is a Context parameter, so a checkpoint holds the whole trajectory. After `setActiveState` or
    new positions, the amplitudes start afresh in the active state.

    Args:
        force: a PMMForce of the System.
        stepSize: the time step.
        method: "fssh" (Tully's fewest switches), "landau-zener" (Park and Rhee's rule, where it peaks), or
            "none" to stay on the active state.
        decoherence: True for the energy-based correction, False or None for none, its constant as an energy,
            or the name of its form.
        seed: of the hops' random numbers, and on the CPU of a barostat's too; None takes a fresh one.
        reverseFrustrated: whether a frustrated hop reverses the velocity along the coupling vector.
        threshold: the Landau-Zener probability above which a passage hops; None draws a random number.
        decoherenceForm: "edc" (the default) damps the other states' populations with the decoherence time.
            "edc_legacy" damps their amplitudes with it, which is twice as fast. The names are SHARC's.
        landauZenerRevision: 1 repeats runs of the first rule, which missed a crossing that closely follows another.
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
        decoherenceForm: str | None = None,
        landauZenerRevision: int = 2,
    ) -> None:
        if not isinstance(force, PMMForce):
            raise InputError(f"expected a PMMForce, found {type(force).__name__}")
        dt = checked_positive(stepSize, PS, "the step size")
        if dt > _LONGEST_STEP:
            warn(
                f"a step of {dt / FEMTOSECOND:g} fs is long for surface hopping (a bare number is in ps); "
                "0.5 fs is usual"
            )
        constant, form = _decoherence(decoherence, decoherenceForm)
        rule = HopRule(method, constant, threshold, form, landauZenerRevision)
        super().__init__()
        self._force = force
        self._reverse = reverseFrustrated
        self._electrons = Electrons(count := force.center.model.num_states, rule, seed)
        self._listeners: list[Callable[[Hop], None]] = []
        self._context: Callable[[], openmm.Context | None] = lambda: None
        probes = probe_names(state_parameter(force.center), count) if force.isNative() else []
        self._verlet = SplitVerlet(self, dt, self._electrons.names, self._electrons.numbers, probes)
        # On the CPU, an integrator's seed replaces those of the barostats and thermostats. 0 would take a fresh one.
        self._verlet.program.setRandomNumberSeed(1 + self._electrons.key % (2**31 - 1))
        self._native = NativeLevels(self._verlet, probes, count) if probes else None

    def _bound_context(self) -> openmm.Context:
        if (context := self._context()) is not None:
            return context
        # OpenMM gives an integrator no handle on its Context; the Context refers to the integrator.
        # The youngest objects come first; then all, since a collection may move it.
        objects = (o for generation in (0, 1, 2, None) for o in gc.get_objects(generation))
        contexts = (o for o in objects if issubclass(type(o), openmm.Context))
        if (context := next((c for c in contexts if getattr(c, "_integrator", None) is self), None)) is None:
            raise InputError(
                "the integrator must be that of a Simulation or Context itself before it can step"
            )
        self._callback: Callback = self._force.getCallback(context)
        self._hopper = Hopper(context.getSystem(), self._callback.parameter, self._reverse)
        self._verlet.bind(context)
        self._single = uses_single_precision(context)
        # A user's own surface may depend on the thread that it runs on.
        foreign = holds_foreign_code(self._callback.evaluator.center.model)
        self._overlap = Overlap() if has_several_threads(context) and not foreign else None
        if self._native is not None:
            center, masses = self._force.center, np.zeros(context.getSystem().getNumParticles())
            masses[center.particles] = np.delete(center.model.masses, center.caps)
            self._verlet.weigh(masses)
        self._context = weakref.ref(context)
        return context

    def _resume(self, context: openmm.Context) -> Eigenstates:
        """Read the globals, which a checkpoint may have replaced, and match them with the Context."""
        states, electrons = self._callback.eigenstates(context.getState(positions=True)), self._electrons
        self._verlet.load(electrons.numbers)
        active = self._force.center.model.check_state(context.getParameter(self._callback.parameter))
        moved = not electrons.belongs_to(active, _levels(states))
        if self._native is not None:
            states = with_levels(states, self._native.resume(context, states, moved))
        if moved:
            electrons.start(active, _levels(states))
        return states

    def _store(self, context: openmm.Context) -> None:
        """Put the electronic state where a checkpoint, and `_resume`, find it."""
        if self._native is not None:
            # By the Evaluator's levels: unlike those of PME in single precision, they come out the same again.
            with suppress(SimulationError, openmm.OpenMMException):  # after a NaN
                states = self._callback.eigenstates(context.getState(positions=True))
                self._electrons.leave_at(_levels(states))
        self._verlet.store(self._electrons.numbers)

    def getPopulations(self) -> Array:
        """The populations |c_i|^2 (n,) of the adiabatic states."""
        return self._electrons.populations(_levels(self._resume(self._bound_context())))

    def getForce(self) -> PMMForce:
        """The force between whose states this integrator hops."""
        return self._force

    def addHopListener(self, listener: Callable[[Hop], None]) -> None:
        """Call `listener(hop)` after every attempted hop, while the Context is at the hop's geometry."""
        self._listeners.append(listener)

    def getGlobalVariableByName(self, name: str) -> float:
        """One of the numbers that a checkpoint holds, such as "amplitude0_real" (in the diabatic basis)."""
        return float(self._verlet.program.getGlobalVariableByName(name))

    def setGlobalVariableByName(self, name: str, value: float) -> None:
        """Change one of the numbers that a checkpoint holds."""
        self._verlet.program.setGlobalVariableByName(name, value)

    def setIntegrationForceGroups(self, groups: int | set[int]) -> None:
        """The force groups that move the particles, as a set or a bit mask."""
        self._verlet.program.setIntegrationForceGroups(groups)
        super().setIntegrationForceGroups(self._verlet.program.getIntegrationForceGroups())

    def step(self, steps: int) -> None:
        """Advance by a number of steps."""
        if (joined := joined_steps(steps, sys._getframe().f_back)) == 0 < steps:
            return
        context, steps = self._bound_context(), joined
        states, dt = self._resume(context), self._verlet.begin()
        try:
            if self._native is None:
                for left in reversed(range(steps)):
                    states = self._advance(context, states, dt, left == 0)
            else:
                levels = _levels(states)
                for _ in range(steps):
                    levels = self._advance_natively(context, self._native, levels, dt)
        except openmm.OpenMMException as error:
            if "NaN" not in str(error):
                raise
            # OpenMM has not yet counted the step that failed, nor has the callback's own message.
            cause = re.sub(r"^step \d+: ", "", str(error))
            raise SimulationError(f"step {context.getStepCount() + 1}: {cause}") from None
        finally:
            if self._overlap is not None:
                self._overlap.close()
            self._store(context)

    def _advance(self, context: openmm.Context, before: Eigenstates, dt: float, last: bool) -> Eigenstates:
        """One step. H is evaluated once, here or in OpenMM's call for the forces, whichever comes first."""
        verlet, electrons, start = self._verlet, self._electrons, before.hamiltonian.frame.positions
        lacks_velocities = verlet.drift()
        if verlet.can_run_ahead() and not (last or lacks_velocities):
            after = self._run_ahead(context, before.hamiltonian.frame.box)
        else:
            # A run ends in double precision, so that what the user reads from it is what an Evaluator gives.
            after = self._callback.eigenstates(context.getState(positions=True), self._single and not last)
        if lacks_velocities:
            verlet.set_velocities(context, start, after.hamiltonian.frame.positions, dt)
        levels = _levels(after)
        target, probability = electrons.advance(_levels(before), levels, dt)
        if target >= 0:
            verlet.take_back(context, start, after.hamiltonian.frame.positions, dt)
        verlet.close(context, last or target >= 0)

        hops = [] if target < 0 else self._attempt(context, before.vectors, after, target, probability)
        masses = self._force.center.model.masses
        electrons.decohere(levels, kinetic_energy(masses, before.positions, after.positions, dt), dt)
        for hop in hops:
            self._announce(context, hop)
        return after

    def _run_ahead(self, context: openmm.Context, box: Array | None) -> Eigenstates:
        callback, overlap = self._callback, self._overlap
        if overlap is not None:
            overlap.begin(
                lambda: partial(callback.prepare, context.getState(positions=True, parameters=True), box)
            )
        try:
            return callback.watch(self._verlet.run_ahead, box, None if overlap is None else overlap.join)
        except openmm.OpenMMException:
            # OpenMM keeps only the message of an error in H. Nothing has moved, so this raises it again, whole.
            callback.eigenstates(context.getState(positions=True))
            raise

    def _advance_natively(
        self, context: openmm.Context, native: NativeLevels, before: Eigensystem, dt: float
    ) -> Eigensystem:
        """One step on the customcv back end. H comes with the forces; the Evaluator works at a hop alone."""
        self._verlet.drift()
        self._verlet.close(context, True)
        after, kinetic = native.last_step(context)
        target, probability = self._electrons.advance(before, after, dt)
        hops = []
        if target >= 0:
            states = with_levels(self._callback.eigenstates(context.getState(positions=True)), after)
            hops = self._attempt(context, before.vectors, states, target, probability)
        self._electrons.decohere(after, kinetic, dt)
        for hop in hops:
            self._announce(context, hop)
        return after

    def _attempt(
        self, context: openmm.Context, earlier: Array, states: Eigenstates, target: int, probability: float
    ) -> list[Hop]:
        """Try a hop, and after a frustrated one the step's other. `earlier` are the last step's eigenvectors."""
        source = self._electrons.active
        crossed = abs(float(earlier[:, source] @ states.vectors[:, target])) > _CROSSED
        hop = self._hopper.attempt(context, states, source, target, probability, crossed)
        if hop.accepted:
            self._electrons.switch(target)
            return [hop]
        other, probability = self._electrons.landau_zener.fallback
        if other in (-1, target):
            return [hop]
        return [hop, *self._attempt(context, earlier, states, other, probability)]

    def _announce(self, context: openmm.Context, hop: Hop) -> None:
        # A listener may ask for the populations, or write a checkpoint.
        self._store(context)
        for listener in self._listeners:
            listener(hop)
