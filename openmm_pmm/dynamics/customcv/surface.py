"""An analytic surface in OpenMM's expression syntax."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from ...geometry import internal_coordinates
from ...geometry.internal_coordinates import Coordinate
from ...model.analytic import expressions
from ...model.analytic.expressions import Expression, Factor, Function, Term
from ...platforms.customcv import Formula, bracketed_sum, number

# All are made of OpenMM's three functions of particles, which take the nearest image of every bond.
_COORDINATES = {
    internal_coordinates.DISTANCE: "distance({0},{1})",
    internal_coordinates.INVERSE_DISTANCE: "1/distance({0},{1})",
    internal_coordinates.ANGLE: "angle({0},{1},{2})",
    internal_coordinates.TORSION: "dihedral({0},{1},{2},{3})",
    internal_coordinates.OUT_OF_PLANE: (
        "-sin(angle({1},{0},{2}))*sin(angle({3},{0},{2}))*sin(dihedral({1},{0},{2},{3}))"
    ),
}
_SHAPES = {
    expressions.LINEAR: "{}",
    expressions.COSINE: "cos({})",
    expressions.EXPONENTIAL: "exp(-{})",
    expressions.TANH: "tanh({})",
    expressions.GAUSSIAN: "exp(-({}^2))",
}
# A GPU's kernel takes an argument for every four particles of every kind of bond, and may have only 128.
_LARGEST_BOND = 8


def coordinates_in(expression: Expression) -> set[Coordinate]:
    """The internal coordinates on which an expression depends."""
    functions = {function for term in expression.terms for factor in term for function, _ in factor}
    return {function.coordinate for function in functions if function.shape != expressions.ONE}


def _factor(
    factor: Factor, slots: Callable[[Coordinate], Sequence[int]], write: Callable[[float], str]
) -> str:
    """`slots` numbers a coordinate's atoms within the bond, from 0, and `write` gives the text of a number."""

    def text(function: Function) -> str:
        if function.shape == expressions.ONE:
            return "1"
        q = _COORDINATES[function.coordinate.kind].format(*(f"p{i + 1}" for i in slots(function.coordinate)))
        return _SHAPES[function.shape].format(f"({write(function.rate)}*({q}-{write(function.origin)}))")

    return bracketed_sum([f"{write(weight)}*{text(function)}" for function, weight in factor])


def _horner(terms: Mapping[Term, float], write: Callable[[Factor], str]) -> str:
    """A sum of products, with the commonest factors drawn out."""
    summands = [number(terms[()])] if () in terms else []
    left = {term: weight for term, weight in terms.items() if term}
    while left:
        factor = Counter(f for term in left for f in dict.fromkeys(term)).most_common(1)[0][0]
        quotient = {}
        for term in [term for term in left if factor in term]:
            k = term.index(factor)
            quotient[term[:k] + term[k + 1 :]] = left.pop(term)
        summands.append(f"{write(factor)}*{_horner(quotient, write)}")
    return bracketed_sum(summands)


def whole_formula(expression: Expression, particles: Sequence[int]) -> Formula:
    """An expression as one formula, as a collective variable must be. `particles` are the model's atoms."""
    atoms = sorted({atom for coordinate in coordinates_in(expression) for atom in coordinate.atoms})
    text = _horner(
        expression.terms, lambda factor: _factor(factor, lambda c: list(map(atoms.index, c.atoms)), number)
    )
    return Formula(text, [particles[atom] for atom in atoms])


def _term_formula(term: Term, coefficient: float, particles: Sequence[int]) -> Formula:
    """One product. Terms of the same form get the same text, so that they can be the bonds of one force."""
    atoms: list[int] = []
    numbers = [coefficient]
    first_slots: dict[Coordinate, int] = {}

    def slots(coordinate: Coordinate) -> range:
        if (first := first_slots.setdefault(coordinate, len(atoms))) == len(atoms):
            atoms.extend(coordinate.atoms)
        return range(first, first + len(coordinate.atoms))

    def write(value: float) -> str:
        numbers.append(value)
        return f"{{{len(numbers) - 1}}}"

    def form(item: tuple[Factor, int]) -> tuple[list[tuple[int, int]], int]:
        return [(function.shape, function.coordinate.kind) for function, _ in item[0]], item[1]

    powers = [f"{_factor(f, slots, write)}^{power}" for f, power in sorted(Counter(term).items(), key=form)]
    return Formula("*".join(["{0}", *powers]), [particles[atom] for atom in atoms], numbers)


def split_off_bonds(expression: Expression, particles: Sequence[int]) -> tuple[Expression, list[Formula]]:
    """The constant and the terms of many atoms; and the other terms, each as a formula."""
    formulas = {term: _term_formula(term, weight, particles) for term, weight in expression.terms.items()}
    bonds = {
        term: formula for term, formula in formulas.items() if 0 < len(formula.particles) <= _LARGEST_BOND
    }
    rest = Expression({term: weight for term, weight in expression.terms.items() if term not in bonds})
    return rest, list(bonds.values())
