"""Expressions flattened into arrays, and the compiled kernel that evaluates them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...geometry.internal_coordinates import TORSION, Coordinate, InternalCoordinates, evaluate_coordinates
from ...platforms.cpu.compiler import compiled
from ...storage.records import Record
from .expressions import (
    COSINE,
    EXPONENTIAL,
    GAUSSIAN,
    LINEAR,
    ONE,
    TANH,
    UNITY,
    Expression,
    Factor,
    Function,
    Term,
)

_Key = TypeVar("_Key", bound=Hashable)


def _number(key: _Key, numbers: dict[_Key, int]) -> int:
    return numbers.setdefault(key, len(numbers))


@dataclass(frozen=True, eq=False)
class TermTable(Record, kind="term-table"):
    """Several expressions that share coordinates, functions and factors.

    `kinds` and `atoms` define the internal coordinates. `functions` (f, 2) holds shape and coordinate, and
    `parameters` (f, 2) rate and origin. Each row of `parts` (p, 2) names a factor and a function that
    enters it with `weights` (p,). Each row of `terms` (t, 1 + degree) names an expression and the factors,
    padded with -1, whose product enters it with `coefficients` (t,).
    """

    count: int
    kinds: np.ndarray
    atoms: np.ndarray
    functions: np.ndarray
    parameters: np.ndarray
    parts: np.ndarray
    weights: np.ndarray
    terms: np.ndarray
    coefficients: np.ndarray
    coordinates: InternalCoordinates = field(init=False, repr=False)
    _arrays: tuple[np.ndarray, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._set(**self.stored_fields())
        self._set(coordinates=InternalCoordinates.from_arrays(self.kinds, self.atoms))
        # The kernel checks no bounds, and these arrays may come from a file.
        indices, numbers = (
            (self.functions, self.parts, self.terms),
            (self.parameters, self.weights, self.coefficients),
        )
        if not all(np.isfinite(array).all() for array in numbers):
            raise InputError("an analytic surface holds a coefficient that is not finite")
        if not (
            all(array.ndim == 2 and array.dtype == np.int64 for array in indices)
            and self.functions.shape == self.parameters.shape == (len(self.functions), 2)
            and self.parts.shape == (*self.weights.shape, 2)
            and self.terms.shape[:1] == self.coefficients.shape
            and self.terms.shape[1] > 0
            and _within(self.functions[:, 0], ONE, GAUSSIAN + 1)
            and _within(self.functions[self.functions[:, 0] != ONE, 1], 0, len(self.coordinates))
            and _within(self.parts[:, 0], 0, len(self.parts))
            and _within(self.parts[:, 1], 0, len(self.functions))
            and _within(self.terms[:, 0], 0, self.count)
            and _within(self.terms[:, 1:], -1, self.parts[:, 0].max(initial=-1) + 1)
        ):
            raise InputError("the tables of an analytic surface do not fit together")
        self._set(_arrays=self._packed())

    def _packed(self) -> tuple[np.ndarray, ...]:
        """The kernel's arrays. It is bound by memory and by branches, so terms are unpadded, and sorted by degree."""
        used = np.logical_and.accumulate(self.terms >= 0, axis=1)
        order = np.argsort(used.sum(axis=1), kind="stable")
        counts = np.bincount(used.sum(axis=1) - 1)
        rows = self.terms[order][used[order]].astype(np.uint32)
        return (
            self.functions,
            self.parameters,
            self.parts,
            self.weights,
            counts,
            rows,
            self.coefficients[order],
        )

    @classmethod
    def from_expressions(cls, expressions: Sequence[Expression]) -> TermTable:
        """Flatten `expressions`."""
        factors: dict[Factor, int] = {}
        functions: dict[Function, int] = {}
        coordinates: dict[Coordinate, int] = {}
        rows = [
            [index, *(_number(factor, factors) for factor in term)]
            for index, expression in enumerate(expressions)
            for term in expression.terms
        ]
        terms = np.full((len(rows), max(map(len, rows), default=1)), -1, dtype=np.int64)
        for padded, row in zip(terms, rows, strict=True):
            padded[: len(row)] = row
        parts = [(i, _number(f, functions)) for i, factor in enumerate(factors) for f, _ in factor]
        for f in functions:
            if f.coordinate.kind == TORSION and (f.shape != COSINE or f.rate != round(f.rate)):
                raise InputError(
                    f"a function of the torsion {f.coordinate.atoms} would jump at 180 degrees; "
                    "use cosine or sine, with a whole multiplicity"
                )
        shapes = [(f.shape, -1 if f.shape == ONE else _number(f.coordinate, coordinates)) for f in functions]
        internal = InternalCoordinates(coordinates)
        return cls(
            len(expressions),
            internal.kinds,
            internal.atoms,
            np.array(shapes, dtype=np.int64).reshape(-1, 2),
            np.array([(f.rate, f.origin) for f in functions], dtype=float).reshape(-1, 2),
            np.array(parts, dtype=np.int64).reshape(-1, 2),
            np.array([weight for factor in factors for _, weight in factor], dtype=float),
            terms,
            np.array([c for e in expressions for c in e.terms.values()], dtype=float),
        )

    def expressions(self) -> list[Expression]:
        """The inverse of `from_expressions`."""
        functions = [
            UNITY if shape == ONE else Function(shape, self.coordinates.coordinates[c], *numbers)
            for (shape, c), numbers in zip(self.functions.tolist(), self.parameters.tolist(), strict=True)
        ]
        factors: dict[int, Factor] = {}
        for (i, f), weight in zip(self.parts.tolist(), self.weights.tolist(), strict=True):
            factors[i] = (*factors.get(i, ()), (functions[f], weight))
        sums: list[dict[Term, float]] = [{} for _ in range(self.count)]
        for (index, *row), coefficient in zip(self.terms.tolist(), self.coefficients, strict=True):
            sums[index][tuple(factors[i] for i in row if i >= 0)] = coefficient
        return [Expression(terms) for terms in sums]

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values (count,) and gradients (count, atoms, 3) at `positions` (atoms, 3)."""
        internal = self.coordinates
        return _evaluate(
            self.count, internal.kinds, internal.atoms, *self._arrays, internal.checked(positions)
        )


def _within(indices: np.ndarray, low: int, high: int) -> bool:
    return bool(((indices >= low) & (indices < high)).all())


@compiled
def _shape(shape: int, z: float) -> tuple[float, float]:
    """Value and slope."""
    if shape == LINEAR:
        return z, 1.0
    if shape == COSINE:
        return math.cos(z), -math.sin(z)
    if shape == EXPONENTIAL:
        value = math.exp(-z)
        return value, -value
    if shape == TANH:
        value = math.tanh(z)
        return value, 1.0 - value * value
    value = math.exp(-z * z)
    return value, -2.0 * z * value


@compiled
def _products(
    count: int, counts: np.ndarray, rows: np.ndarray, coefficients: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The expressions (count,) and their derivatives (factors, count). `counts` are the terms of each degree."""
    values, by_factor, before = np.zeros(count), np.zeros((len(factors), count)), np.empty(len(counts))
    term = start = 0
    for degree in range(len(counts)):
        for _ in range(counts[degree]):
            # Products from the left, then from the right, give each derivative without a division.
            expression, product, after = rows[np.uint64(start)], coefficients[np.uint64(term)], 1.0
            for k in range(degree):
                before[k] = product
                product *= factors[rows[np.uint64(start + 1 + k)]]
            values[expression] += product
            for k in range(degree - 1, -1, -1):
                factor = rows[np.uint64(start + 1 + k)]
                by_factor[factor, expression] += before[np.uint64(k)] * after
                after *= factors[factor]
            term, start = term + 1, start + 1 + degree
    return values, by_factor


@compiled
def _evaluate(
    count: int,
    kinds: np.ndarray,
    atoms: np.ndarray,
    functions: np.ndarray,
    parameters: np.ndarray,
    parts: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    rows: np.ndarray,
    coefficients: np.ndarray,
    positions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    q, q_slopes = evaluate_coordinates(kinds, atoms, positions)
    function_values = np.ones(len(functions))
    function_slopes = np.zeros(len(functions))
    for f in range(len(functions)):
        if functions[f, 0] != ONE:
            rate = parameters[f, 0]
            value, slope = _shape(functions[f, 0], rate * (q[functions[f, 1]] - parameters[f, 1]))
            function_values[f] = value
            function_slopes[f] = rate * slope
    factor_count = 0
    for p in range(len(parts)):
        factor_count = max(factor_count, parts[p, 0] + 1)
    factors = np.zeros(factor_count)
    for p in range(len(parts)):
        factors[parts[p, 0]] += weights[p] * function_values[parts[p, 1]]

    values, by_factor = _products(count, counts, rows, coefficients, factors)
    by_coordinate = np.zeros((len(kinds), count))
    for p in range(len(parts)):
        factor, f = parts[p, 0], parts[p, 1]
        if functions[f, 0] != ONE:
            c, slope = functions[f, 1], weights[p] * function_slopes[f]
            for e in range(count):
                by_coordinate[c, e] += slope * by_factor[factor, e]
    gradients = np.zeros((count, len(positions), 3))
    for c in range(len(kinds)):
        for k in range(4):
            if atoms[c, k] >= 0:
                atom = np.uint64(atoms[c, k])
                x, y, z = q_slopes[c, k, 0], q_slopes[c, k, 1], q_slopes[c, k, 2]
                for e in range(count):
                    slope = by_coordinate[c, e]
                    if slope != 0.0:
                        gradients[e, atom, 0] += slope * x
                        gradients[e, atom, 1] += slope * y
                        gradients[e, atom, 2] += slope * z
    return values, gradients
