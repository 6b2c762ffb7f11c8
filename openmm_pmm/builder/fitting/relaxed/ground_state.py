"""The ground state: a force field whose bonded terms are fitted to computed energies and gradients."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....geometry.internal_coordinates import (
    DISTANCE,
    Coordinate,
    angle,
    distance,
    inverse_distance,
    torsion,
)
from ....model.analytic.expressions import Expression, as_expression, cosine, linear, morse, total
from ....model.force_field import ForceFieldParameters
from ....units import COULOMB
from .bonding import STIFFNESS, Bond, Bonding, axis_of, orbits
from .regression import Feature, Fit, Target

# A bond is mostly a Morse curve with this rate in 1/nm. Its harmonic share keeps it from breaking.
_MORSE_RATE, _HARMONIC_SHARE = 25.0, 0.2
# How far a rest length in nm or a rest angle in radians is expected to lie from the geometry's.
_BOND_STRAIN, _ANGLE_STRAIN = 0.003, 0.035
# A rest value may change by this many tolerances of the gradient: enough for a bond, but not for a strained atom.
_BALANCE = 4.0
_STRAIGHT = np.radians(172)
# Barriers in kJ/mol: of a double bond, and about a saturated atom's bond to another one or to one with lone pairs.
_DOUBLE_BOND, _ETHANE, _METHANOL = 300.0, 11.0, 4.0
_IMPROPER = 3.0  # kJ/mol, for each of a planar atom's three improper torsions

# The rest value and the force constant of each bond and angle.
Springs = dict[Coordinate, tuple[float, float]]


def force_field_energy(parameters: ForceFieldParameters, bonding: Bonding) -> Expression:
    """The force field's energy in vacuum. Its bonds have the same length and curvature, but are anharmonic."""
    twists = (
        k * (1 + cosine(torsion(*atoms), round(n), phase / n))
        for atoms, (n, phase, k) in zip(
            parameters.torsions.tolist(), parameters.torsion_parameters, strict=True
        )
        if n
    )
    springs = (k * _spring(coordinate, rest) for coordinate, (rest, k) in _springs_of(parameters).items())
    return total([*springs, *twists, _pair_energy(parameters, bonding)])


def fit_force_field(
    parameters: ForceFieldParameters, bonding: Bonding, targets: Sequence[Target], keep_constants: bool
) -> ForceFieldParameters:
    """The force field with new bonded terms; with `keep_constants`, only with new rest lengths and angles.

    The first target is the model's geometry, whose gradient is kept whatever the others ask for.
    """
    if keep_constants:
        constants = {coordinate: k for coordinate, (_, k) in _springs_of(parameters).items()}
        fixed = force_field_energy(_with_springs(parameters, {}), bonding)
        periodic = []
    else:
        constants = {c: _guessed_constant(bonding, c) for c in bonding.stretches + bonding.bends}
        fixed, periodic = _pair_energy(parameters, bonding), _periodic_terms(bonding)
    classes = [[c for (c,) in alike if c in constants] for alike in orbits(zip(constants), bonding.exchanges)]
    origins = np.array([bonding.origin(alike[0]) for alike in classes])
    is_bond = np.array([alike[0].kind == DISTANCE for alike in classes])
    strains = np.where(is_bond, _BOND_STRAIN, _ANGLE_STRAIN)
    straight = ~is_bond & (origins > _STRAIGHT)
    origins[straight], strains[straight] = np.pi, 1e-9

    # The energy is not linear in the rest values, so they are found step by step.
    rests, width = origins, 1e-9 if keep_constants else 0.2
    for _ in range(3):
        features = []
        for alike, rest, origin, strain in zip(classes, rests, origins, strains, strict=True):
            features += [
                Feature(total(constants[c] * _spring(c, rest) for c in alike), width, 1, 0.3),
                Feature(total(constants[c] * _shift(c, rest) for c in alike), strain, origin - rest),
            ]
        features += [feature for feature, _, _ in periodic] + [Feature(as_expression(1.0), 1e4)]
        found = Fit(bonding, features, targets, fixed).coefficients
        scales, shifts = found[: 2 * len(classes)].reshape(-1, 2).T
        # Angles that all push outward would turn a tetrahedral atom inside out.
        rests = np.clip(
            rests + shifts / scales, origins - 4 * strains, np.minimum(origins + 4 * strains, np.pi)
        )
    springs = {
        c: (rest, scale * constants[c])
        for alike, rest, scale in zip(classes, rests, scales, strict=True)
        for c in alike
    }
    if not keep_constants:
        terms = [
            (twist.atoms, (n, np.pi * (k < 0), abs(k)))
            for (_, twists, n), k in zip(periodic, found[2 * len(classes) :], strict=False)
            for twist in twists
        ]
        parameters = replace(
            parameters, torsions=[atoms for atoms, _ in terms], torsion_parameters=[row for _, row in terms]
        )
    for _ in range(2):
        springs = _balanced(_with_springs(parameters, springs), bonding, classes, targets[0])
    return _with_springs(parameters, springs)


def _balanced(
    parameters: ForceFieldParameters, bonding: Bonding, classes: list[list[Coordinate]], target: Target
) -> Springs:
    """The springs with the small changes of rest value that bring the gradient to one target's."""
    springs = _springs_of(parameters)
    features = [
        Feature(
            total(springs[c][1] * _shift(c, springs[c][0]) for c in alike),
            _BALANCE * target.gradient_tolerance / np.sqrt(max(springs[alike[0]][1], 1.0)),
        )
        for alike in classes
    ]
    gradient_only = target._replace(energy_tolerance=np.inf)
    shifts = Fit(bonding, features, [gradient_only], force_field_energy(parameters, bonding)).coefficients
    return {
        c: (rest if (rest := springs[c][0]) > _STRAIGHT else rest + shift, springs[c][1])
        for alike, shift in zip(classes, shifts, strict=True)
        for c in alike
    }


def _springs_of(parameters: ForceFieldParameters) -> Springs:
    coordinates = [distance(*b) for b in parameters.bonds.tolist()]
    coordinates += [angle(*a) for a in parameters.angles.tolist()]
    rows = np.vstack([parameters.bond_parameters, parameters.angle_parameters]).tolist()
    return {coordinate: (rest, k) for coordinate, (rest, k) in zip(coordinates, rows, strict=True)}


def _with_springs(parameters: ForceFieldParameters, springs: Springs) -> ForceFieldParameters:
    bonds, angles = ([c for c in springs if len(c.atoms) == count] for count in (2, 3))
    return replace(
        parameters,
        bonds=[c.atoms for c in bonds],
        bond_parameters=[springs[c] for c in bonds],
        angles=[c.atoms for c in angles],
        angle_parameters=[springs[c] for c in angles],
    )


def _spring(coordinate: Coordinate, rest: float) -> Expression:
    """A bond's or an angle's energy for a force constant of 1."""
    harmonic = linear(coordinate, rest) ** 2 / 2
    if coordinate.kind != DISTANCE:
        return harmonic
    return _HARMONIC_SHARE * harmonic + (1 - _HARMONIC_SHARE) / 2 * morse(coordinate, rest, _MORSE_RATE) ** 2


def _shift(coordinate: Coordinate, rest: float) -> Expression:
    """The derivative of `_spring` by the rest value."""
    if coordinate.kind != DISTANCE:
        return -linear(coordinate, rest)
    y = morse(coordinate, rest, _MORSE_RATE)
    return -_HARMONIC_SHARE * linear(coordinate, rest) - (1 - _HARMONIC_SHARE) * y * (1 - _MORSE_RATE * y)


def _pair_energy(parameters: ForceFieldParameters, bonding: Bonding) -> Expression:
    terms = []
    for i, j in np.argwhere(np.triu(bonding.separations > 2)).tolist():
        near = bonding.separations[i, j] == 3
        inverse = linear(inverse_distance(i, j))
        sixth = (parameters.sigmas[[i, j]].mean() * inverse) ** 6
        depth = 4 * np.sqrt(parameters.epsilons[[i, j]].prod()) * (parameters.lennard_jones14 if near else 1)
        charges = COULOMB * parameters.charges[[i, j]].prod() * (parameters.coulomb14 if near else 1)
        terms.append(charges * inverse + depth * sixth * (sixth - 1))
    return total(terms)


def _guessed_constant(bonding: Bonding, coordinate: Coordinate) -> float:
    """A force constant from a bond's order, or from whether an angle ends on hydrogen."""
    symbols = [bonding.symbols[atom] for atom in coordinate.atoms]
    if coordinate.kind != DISTANCE:
        if bonding.origin(coordinate) > _STRAIGHT:
            return 200.0
        return STIFFNESS[coordinate.kind] * (1.3, 0.8, 0.7)[symbols[::2].count("H")]
    length = bonding.origin(coordinate)
    if "H" in symbols:
        return min(3.3e5 * (0.109 / length) ** 3.5, 5.5e5 / symbols.count("H"))
    order = float(
        np.mean([bonding.order(*c.atoms) for (c,) in orbits([(coordinate,)], bonding.exchanges)[0]])
    )
    return 2.7e5 * (0.15 / length) ** 2 * order**1.1


def barrier(bonding: Bonding, axis: Bond) -> tuple[int, float]:
    """How many wells a turn about a bond is expected to have, and the barrier between them in kJ/mol."""
    ends = sorted(axis, key=lambda atom: len(bonding.neighbors[atom]))
    if len(bonding.neighbors[ends[1]]) < 4:
        return 2, _DOUBLE_BOND * max(min(bonding.order(*axis), 2) - 1, 0) ** 1.4
    if len(bonding.neighbors[ends[0]]) > 3:
        return 3, _ETHANE
    flat = any(wag.atoms[0] == ends[0] and bonding.is_flat(wag) for wag in bonding.wags)
    return 3, 0.0 if flat else _METHANOL


def _periodic_terms(bonding: Bonding) -> list[tuple[Feature, list[Coordinate], int]]:
    """cos(n phi) for each set of like torsions. There is no sine, so mirror images have the same energy."""
    counts, terms = Counter(map(axis_of, bonding.twists)), []

    def add(twists: list[Coordinate], n: int, width: float, mean: float = 0.0) -> None:
        terms.append((Feature(total(cosine(twist, n) for twist in twists), width, mean), twists, n))

    for alike in orbits(zip(bonding.twists), bonding.exchanges):
        twists = [twist for (twist,) in alike]
        axis = axis_of(twists[0])
        wells, height = barrier(bonding, axis)
        share = height / 2 / counts[axis]
        crossed = bonding.separations[axis] == 2 and np.cos(2 * bonding.value(twists[0])) < 0  # an allene
        add(twists, wells, 0.3 * share + 1.5, share if wells == 3 or crossed else -share)
        if axis in bonding.rotors or wells == 3:
            add(twists, 1, 2.0)
            add(twists, 5 - wells, 0.7)
    flat = [wag.atoms for wag in bonding.wags if bonding.is_flat(wag)]
    for alike in orbits(((Coordinate(-1, atoms[:1]),) for atoms in flat), bonding.exchanges):
        impropers = []
        for (center,) in alike:
            (j,), (a, b, c) = center.atoms, bonding.neighbors[center.atoms[0]]
            impropers += [torsion(a, b, j, c), torsion(b, c, j, a), torsion(c, a, j, b)]
        add(impropers, 2, 2 * _IMPROPER, -_IMPROPER)
    return terms
