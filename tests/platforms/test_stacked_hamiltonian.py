"""The Hamiltonian's algebra on stacks and complex matrices, against plain loops and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from systems import PLATFORMS, symmetric

from openmm_pmm.core.hamiltonian import perturbed_matrix
from openmm_pmm.platforms import get_kernels

N, SITES = 4, 3


@pytest.fixture(params=PLATFORMS)
def kernels(request):
    return get_kernels(request.param)


def hermitian(rng, kind, *shape):
    matrix = rng.normal(size=(*shape, N, N)) + (
        1j * rng.normal(size=(*shape, N, N)) if kind is complex else 0
    )
    return matrix + matrix.conj().swapaxes(-1, -2)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("stacked", ["", "field", "internal", "multipoles", "field internal multipoles"])
def test_a_stack_is_its_members(kernels, rng, kind, stacked):
    def shape(name):
        return (2, 5) if name in stacked else ()

    internal, multipoles = (
        hermitian(rng, kind, *shape("internal")),
        hermitian(rng, float, *shape("multipoles"), SITES, 13),
    )
    field = rng.normal(size=(*shape("field"), SITES, 13))
    matrix = perturbed_matrix(kernels, internal, multipoles, field, None)
    last = {name: (-1, -1) if name in stacked else () for name in ("field", "internal", "multipoles")}
    terms = [
        field[last["field"]][s, c] * multipoles[last["multipoles"]][s, c] for s, c in np.ndindex(SITES, 13)
    ]
    assert matrix.dtype == kind
    assert_allclose(matrix[(-1, -1) if stacked else ()], internal[last["internal"]] + sum(terms), atol=1e-12)


def test_each_member_or_site_has_its_own_rotation(kernels, rng):
    rows, rotations = (
        rng.normal(size=(2, SITES, 13)),
        Rotation.random(2 * SITES, rng).as_matrix().reshape(2, SITES, 3, 3),
    )
    for given, used in ((rotations[0, 0], (0, 0)), (rotations[:, 0], (1, 0)), (rotations, (1, 2))):
        turned, r = kernels.rotate(rows, given, False), rotations[used]
        expected = [rows[1, 2, 0], *r @ rows[1, 2, 1:4], *(r @ rows[1, 2, 4:].reshape(3, 3) @ r.T).ravel()]
        assert_allclose(turned[1, 2], expected, atol=1e-12)
        assert_allclose(kernels.rotate(turned, given, True), rows, atol=1e-12)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("stack", [(), (3,)])
def test_the_trace_gives_an_eigenvalues_derivatives(kernels, rng, kind, stack):
    internal, multipoles = hermitian(rng, kind, *stack), symmetric(rng.normal(size=(SITES, 13, N, N)), 2)
    slopes = np.ascontiguousarray(np.moveaxis(hermitian(rng, kind, *stack, 2, 3), (-2, -1), (-4, -3)))
    field, move, change = (
        rng.normal(size=(*stack, SITES, 13)),
        rng.normal(size=(2, 3)),
        rng.normal(size=(SITES, 13)),
    )

    def states(step):
        moved = internal + step * np.tensordot(slopes, move)
        return kernels.diagonalize(perturbed_matrix(kernels, moved, multipoles, field + step * change, None))

    vector = states(0)[1][..., 1]
    largest = np.take_along_axis(vector, np.abs(vector).argmax(axis=-1, keepdims=True), axis=-1)
    assert_allclose(largest, np.abs(largest), atol=1e-14)
    on_atoms, on_field = kernels.trace_gradient(
        vector[..., None] * vector.conj()[..., None, :], slopes, multipoles
    )
    expected = (states(1e-6)[0] - states(-1e-6)[0])[..., 1] / 2e-6
    assert_allclose(np.tensordot(on_atoms, move) + np.tensordot(on_field, change), expected, atol=1e-6)
