"""Tully's three scattering models (J. Chem. Phys. 93, 1061, 1990), run by our hop rules and by mudslide.

The potentials are mudslide's for both, in atomic units, so that only the hopping differs.
"""

import mudslide
import numpy as np

from openmm_pmm.dynamics.hopping.electrons import Electrons, HopRule
from openmm_pmm.dynamics.hopping.hop_rules import Eigensystem, rescaling
from openmm_pmm.platforms.cpu.matrices import diagonalize
from openmm_pmm.units import HBAR

MODELS = {
    "single crossing": mudslide.models.TullySimpleAvoidedCrossing,
    "dual crossing": mudslide.models.TullyDualAvoidedCrossing,
    "extended coupling": mudslide.models.TullyExtendedCouplingReflection,
}
EDGES = {"single crossing": 3.0, "dual crossing": 7.0, "extended coupling": 10.0}
MASS = 2000.0
CHANNELS = ["reflected, lower", "transmitted, lower", "reflected, upper", "transmitted, upper"]


def ours(name, momentum, count, dt):
    """The fraction in each of the channels."""
    model, edge, known = MODELS[name](), EDGES[name], {}

    def at(x):
        if x not in known:  # trajectories share their path until they hop
            matrix = model.V(np.array([x]))
            levels = Eigensystem(matrix, *diagonalize(matrix))
            known[x] = levels, np.diag(levels.vectors.T @ model.dV(np.array([x]))[0] @ levels.vectors)
        return known[x]

    counts = np.zeros(4)
    for seed in range(count):
        x, v, electrons = -edge, momentum / MASS, Electrons(2, HopRule(decoherence=None), seed)
        levels, slopes = at(x)
        electrons.start(active := 0, levels)
        while abs(x) <= edge:
            v -= dt * slopes[active] / MASS / 2
            x += dt * v
            before, (levels, slopes) = levels, at(x)
            v -= dt * slopes[active] / MASS / 2
            target, _ = electrons.advance(before, levels, dt * HBAR)
            if target >= 0 and (
                kick := rescaling(MASS, MASS * v, levels.values[target] - levels.values[active])
            ):
                v += kick
                electrons.switch(active := target)
        counts[2 * active + (x > 0)] += 1
    return counts / count


def mudslides(name, momentum, count, dt):
    """The same from mudslide."""
    edge, counts = EDGES[name], np.zeros(4)
    for seed in range(count):
        options = {
            "dt": dt,
            "bounds": [-edge, edge],
            "seed_sequence": np.random.SeedSequence(seed),
            "trace_every": 10**6,
        }
        trajectory = mudslide.SurfaceHoppingMD(MODELS[name](), [-edge], [momentum / MASS], 0, **options)
        trajectory.simulate()
        counts[2 * trajectory.state + (trajectory.position[0] > 0)] += 1
    return counts / count


def standard_error(first, first_count, second, second_count):
    """Of the difference of two binomial fractions."""
    pooled = (first * first_count + second * second_count) / (first_count + second_count)
    return np.sqrt(pooled * (1 - pooled) * (1 / first_count + 1 / second_count))
