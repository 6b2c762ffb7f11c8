"""The eigenvalues of a symmetric matrix in closed form, as expressions.

OpenMM differentiates and evaluates them in double precision on every platform. The tiny number under each root
keeps the derivative finite at an exact degeneracy. OpenMM writes out every use of a variable before it
differentiates, so the time to make a Context grows with their number.
"""

import numpy as np

from ...units import Array

MAX_STATES = 3

# The usual solution of the cubic takes the arccosine of a number next to 1 when two states meet, which leaves
# half the digits of the energy and none of the force. Here the angle comes from the discriminant, the squared
# product of the three gaps, written as a sum of squares in which nothing cancels (E. E. Kummer, J. Reine Angew.
# Math. 26, 268, 1843). j2 and j3 are the invariants of the traceless part, and x, y and z its diagonal.
_THREE = (
    "sqrt(j2*4/3 + 1e-30)*cos(atan2(sqrt(discriminant + 1e-90), sqrt(27)*j3)/3 + 2.0943951023931953*({state}+1))",
    "discriminant = (m^2 + m0^2) + (m1^2 + m2^2) + 15*(n0^2 + n1^2 + n2^2)",
    "m = d0*(h01^2 - h02^2 - d1*(d0+d1)) + d1*(h12^2 - h02^2)",
    "m0 = h12*(2*(h12^2 - d0*(d0+d1)) - (h01^2 + h02^2)) + h01*h02*(2*d0+d1)",
    "m1 = h02*(2*(h02^2 + d0*d1) - (h12^2 + h01^2)) + h12*h01*(d1-d0)",
    "m2 = h01*(2*(h01^2 - d1*(d0+d1)) - (h02^2 + h12^2)) - h02*h12*(d0+2*d1)",
    "n0 = h01*h02*d1 + h12*(h02^2 - h01^2)",
    "n1 = h02*(h01^2 - h12^2) - h12*h01*(d0+d1)",
    "n2 = h02*h12*d0 + h01*(h12^2 - h02^2)",
    "j2 = (d0*(d0+d1) + d1^2)/3 + (h01^2 + h02^2 + h12^2)",
    "j3 = x*(y*z - h12^2) - y*h02^2 + h01*(2*h02*h12 - z*h01)",
    "x = (2*d0+d1)/3; y = (d1-d0)/3; z = -(d0+2*d1)/3",
)
_EXPRESSIONS = {1: "0", 2: "(2*{state}-1)*sqrt(d0^2/4 + h01^2 + 1e-30)", 3: "; ".join(_THREE)}


def components(states: int) -> dict[str, Array]:
    """The variables that stand for a matrix H, each as the weights W (n, n) of sum_ij W_ij H_ij.

    They are the differences along the diagonal, the elements above it, and last the diagonal's mean.
    """
    unit = np.eye(states)
    differences = {f"d{i}": np.diag(unit[i] - unit[i + 1]) for i in range(states - 1)}
    couplings = {f"h{i}{j}": np.outer(unit[i], unit[j]) for j in range(states) for i in range(j)}
    return differences | {name: (w + w.T) / 2 for name, w in couplings.items()} | {"mean": unit / states}


def eigenvalue(states: int, state: str) -> str:
    """The eigenvalue whose rank, from 0, the variable `state` holds; definitions may follow after semicolons."""
    return "mean + " + _EXPRESSIONS[states].format(state=state)
