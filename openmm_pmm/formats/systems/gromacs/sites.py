"""GROMACS's virtual sites as OpenMM's. OpenMM's reader lacks some, such as the lone pairs of CGenFF's halogens."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import openmm

from ....storage.text import Line
from .types import function_type

# The number of parameters of each (number of parents, function type).
_KINDS = {(1, 1): 0, (2, 1): 1, (2, 2): 1, (3, 1): 2, (3, 2): 2, (3, 3): 2, (3, 4): 3}


class Site(NamedTuple):
    """A site and its parents, counted from 0 in the molecule. `make` takes the parents' indices in the System."""

    atom: int
    parents: list[int]
    make: Callable[[list[int]], openmm.VirtualSite]


def _local(
    parents: list[int], x: Sequence[float], y: Sequence[float], at: Sequence[float]
) -> openmm.VirtualSite:
    origin = [1.0] + [0.0] * (len(parents) - 1)
    return openmm.LocalCoordinatesSite(parents, origin, list(x), list(y), openmm.Vec3(*at))


def _average(parents: list[int], weights: Sequence[float]) -> openmm.VirtualSite:
    if len(parents) == 1:
        return openmm.TwoParticleAverageSite(*parents, *parents, 1.0, 0.0)
    if len(parents) <= 3:
        kind = openmm.TwoParticleAverageSite if len(parents) == 2 else openmm.ThreeParticleAverageSite
        return kind(*parents, *weights)
    x, y = np.eye(len(parents))[1:3] - np.eye(len(parents))[0]  # any axes serve for a site at the origin
    return openmm.LocalCoordinatesSite(parents, list(weights), x.tolist(), y.tolist(), openmm.Vec3(0, 0, 0))


def _site(parents: list[int], function: int, values: list[float]) -> openmm.VirtualSite:
    if function == 1:
        return _average(parents, [1 - sum(values), *values])
    if len(parents) == 2:  # 2fd: at a fixed distance along a line
        return _local(parents, (-1, 1), (0, 0), (values[0], 0, 0))
    if function == 2:  # 3fd: at a fixed distance towards a point between two atoms
        return _local(parents, (-1, 1 - values[0], values[0]), (0, 0, 0), (values[1], 0, 0))
    if function == 3:  # 3fad: at a fixed angle and distance
        angle, distance = math.radians(values[0]), values[1]
        return _local(
            parents, (-1, 1, 0), (0, -1, 1), (distance * math.cos(angle), distance * math.sin(angle), 0)
        )
    return openmm.OutOfPlaneSite(*parents, *values)


def read_site(section: str, line: Line, masses: Sequence[float]) -> Site:
    """Read a row of a [ virtual_sites... ] section, in a molecule whose atoms have these masses."""

    def atoms(columns: range) -> list[int]:
        return [line.integer(column, "an atom", 1, len(masses)) - 1 for column in columns]

    (atom,) = atoms(range(1))
    if section == "virtual_sitesn":
        function = line.integer(1, "the function type", 1, 3)
        parents = atoms(range(2, len(line.words), 2 if function == 3 else 1))
        weights = [[1.0] * len(parents), [masses[i] for i in parents], line.reals(3)[::2]][function - 1]
        if len(weights) != len(parents) or sum(weights) <= 0:
            raise line.error("the virtual site needs parents with weights")
        return Site(atom, parents, lambda indices: _average(indices, [w / sum(weights) for w in weights]))
    count = int(section[-1])
    parents, function = atoms(range(1, count + 1)), function_type(line, count + 1)
    if (count, function) not in _KINDS:
        raise line.error(f"a virtual site of type {function} in [ {section} ] is not supported")
    values = line.reals(count + 2)[: _KINDS[count, function]]
    if len(values) < _KINDS[count, function]:
        raise line.error(
            "a virtual site whose parameters are left to grompp is not supported: write them here"
        )
    return Site(atom, parents, lambda indices: _site(indices, function, values))
