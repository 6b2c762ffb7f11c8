"""Functions of a few particles, in OpenMM's expression syntax, and the forces that sum them."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import openmm


class Formula(NamedTuple):
    """An energy in kJ/mol: p1, p2, ... in `text` are the `particles`, and {0}, {1}, ... the `numbers`."""

    text: str
    particles: Sequence[int]
    numbers: Sequence[float] = ()


def number(value: float) -> str:
    """A number with all its digits, safe after any operator."""
    return f"({float(value)!r})"


def bracketed_sum(summands: Sequence[str]) -> str:
    """A sum, bracketed with the longest summands outermost: OpenMM copies each once for every level above it."""
    heap = sorted((len(summand), f"({summand})") for summand in summands) or [(0, "0")]
    while len(heap) > 1:
        text = f"({heapq.heappop(heap)[1]}+{heapq.heappop(heap)[1]})"
        heapq.heappush(heap, (len(text), text))
    return heap[0][1]


def formula_forces(formulas: Iterable[Formula], periodic: bool) -> list[openmm.CustomCompoundBondForce]:
    """One force for each distinct text. Only the numbers that differ between its bonds become parameters."""
    groups = defaultdict(list)
    for formula in formulas:
        groups[formula.text, len(formula.particles)].append(formula)
    forces = []
    for (text, size), group in groups.items():
        numbers = np.array([formula.numbers for formula in group], float)
        differs = (numbers != numbers[0]).any(axis=0)
        names = [f"c{k}" if differs[k] else number(value) for k, value in enumerate(numbers[0])]
        force = openmm.CustomCompoundBondForce(size, text.format(*names))
        force.setUsesPeriodicBoundaryConditions(periodic)
        for k in np.flatnonzero(differs):
            force.addPerBondParameter(names[k])
        for formula, row in zip(group, numbers[:, differs].tolist(), strict=True):
            force.addBond([int(particle) for particle in formula.particles], row)
        forces.append(force)
    return forces
