"""Algebra for analytic surfaces: sums of products of simple functions of internal coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...errors import InputError
from ...geometry.internal_coordinates import Coordinate
from ...platforms.cpu.surfaces.analytic import COSINE, EXPONENTIAL, GAUSSIAN, LINEAR, ONE, TANH


class Function(NamedTuple):
    """shape(z) with z = rate (q - origin), of one internal coordinate q.

    The shapes are 1, z, cos z, exp(-z), tanh z and exp(-z^2).
    """

    shape: int
    coordinate: Coordinate
    rate: float
    origin: float


# A weighted sum of functions, evaluated once however many terms hold it.
Factor = tuple[tuple[Function, float], ...]
# A product of factors, sorted; the empty product is 1.
Term = tuple[Factor, ...]

UNITY = Function(ONE, Coordinate(-1, ()), 0.0, 0.0)


class Expression:
    """A sum of coefficient times product of factors; `terms` maps each product to its coefficient.

    Start from `linear`, `cosine`, `sine`, `exponential`, `morse`, `saturating` and `gaussian`,
    and combine them with +, -, *, division by a number, and whole powers.
    """

    # Makes NumPy scalars defer to the operators below.
    __array_ufunc__ = None

    def __init__(self, terms: Mapping[Term, float]) -> None:
        self.terms = {term: float(weight) for term, weight in terms.items() if weight != 0}

    def __add__(self, other: Expression | float) -> Expression:
        return total([self, other])

    def __sub__(self, other: Expression | float) -> Expression:
        return self + -other

    def __rsub__(self, other: float) -> Expression:
        return -self + other

    def __neg__(self) -> Expression:
        return self * -1.0

    def __mul__(self, other: Expression | float) -> Expression:
        product: dict[Term, float] = {}
        for right, b in as_expression(other).terms.items():
            for left, a in self.terms.items():
                term = tuple(sorted(left + right))
                product[term] = product.get(term, 0.0) + a * b
        return Expression(product)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, number: float) -> Expression:
        return self * (1.0 / number)

    def __pow__(self, power: int) -> Expression:
        if power != int(power) or power < 0:
            raise InputError(f"an expression takes only the powers 0, 1, 2, ...; found {power}")
        return math.prod([self] * int(power), start=as_expression(1.0))

    def grouped(self) -> Expression:
        """The same sum of functions as a single factor, so that products do not multiply it out."""
        weights: dict[Function, float] = {}
        for term, coefficient in self.terms.items():
            if len(term) > 1:
                raise InputError("only a sum of functions can be grouped; this holds a product")
            for function, weight in term[0] if term else ((UNITY, 1.0),):
                weights[function] = weights.get(function, 0.0) + coefficient * weight
        factor = sorted(weights.items())
        if not factor:
            return self
        # A factor and its negative become one factor.
        sign = math.copysign(1.0, factor[0][1])
        return Expression({(tuple((f, sign * weight) for f, weight in factor),): sign})


def as_expression(value: Expression | float) -> Expression:
    """`value` itself, or the constant expression for a number."""
    return value if isinstance(value, Expression) else Expression({(): value})


def total(summands: Iterable[Expression | float]) -> Expression:
    """Like `sum`, in time linear in the number of terms."""
    terms: dict[Term, float] = {}
    for summand in summands:
        for term, weight in as_expression(summand).terms.items():
            terms[term] = terms.get(term, 0.0) + weight
    return Expression(terms)


def _function(shape: int, coordinate: Coordinate, rate: float, origin: float) -> Expression:
    factor = ((Function(shape, coordinate, float(rate), float(origin)), 1.0),)
    return Expression({(factor,): 1.0})


def linear(coordinate: Coordinate, origin: float = 0.0) -> Expression:
    """q - origin. A torsion jumps at 180 degrees: use `cosine` and `sine` for it."""
    return _function(LINEAR, coordinate, 1.0, origin)


def cosine(coordinate: Coordinate, multiplicity: int = 1, origin: float = 0.0) -> Expression:
    """cos(multiplicity (q - origin))."""
    return _function(COSINE, coordinate, multiplicity, origin)


def sine(coordinate: Coordinate, multiplicity: int = 1) -> Expression:
    """sin(multiplicity q)."""
    return cosine(coordinate, multiplicity, math.pi / (2 * multiplicity))


def exponential(coordinate: Coordinate, origin: float, rate: float) -> Expression:
    """exp(-rate (q - origin)), as in steric repulsion."""
    return _function(EXPONENTIAL, coordinate, rate, origin)


def morse(coordinate: Coordinate, origin: float, rate: float) -> Expression:
    """(1 - exp(-rate (q - origin))) / rate: q - origin nearby; its square is a Morse potential."""
    return ((1.0 - exponential(coordinate, origin, rate)) / rate).grouped()


def saturating(coordinate: Coordinate, origin: float, width: float) -> Expression:
    """width tanh((q - origin) / width): q - origin nearby, and never beyond +-width."""
    return width * _function(TANH, coordinate, 1.0 / width, origin)


def gaussian(coordinate: Coordinate, origin: float, width: float) -> Expression:
    """exp(-((q - origin) / width)^2)."""
    return _function(GAUSSIAN, coordinate, 1.0 / width, origin)
