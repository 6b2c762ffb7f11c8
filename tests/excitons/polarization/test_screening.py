import numpy as np
import pytest
from openmm import unit
from polarizable import cppe_dipoles, dense_interactions, field, water_cluster, write_potential

from openmm_pmm import InputError, PMMWarning
from openmm_pmm.excitons import screened_coupling
from openmm_pmm.units import BOHR, COULOMB

DONOR = np.array([[-0.12, 0, -0.2], [0, 0.03, -0.2], [0.12, 0, -0.2]]), np.array([-0.2, 0.05, 0.15])
ACCEPTOR = np.array([[-0.1, 0.05, 0.25], [0.1, -0.05, 0.22]]), np.array([-0.1, 0.1])


def waters(count):
    sites = water_cluster(count, np.vstack([DONOR[0], ACCEPTOR[0]]))
    return sites, np.tile([5.74, 2.31, 2.31], count) * BOHR**3, np.repeat(np.arange(count), 3)


@pytest.mark.parametrize("damping", [None, 2.1304, 1.0])
@pytest.mark.parametrize("count", [1, 100])
def test_agrees_with_a_dense_solve(count, damping):
    sites, volumes, labels = waters(count)
    result = screened_coupling(DONOR, ACCEPTOR, sites, volumes, labels, damping=damping)
    exact = dense_interactions([field(DONOR, sites), field(ACCEPTOR, sites)], sites, volumes, labels, damping)
    assert [result.donor_shift, result.explicit, result.acceptor_shift] == pytest.approx(
        exact[np.triu_indices(2)], rel=1e-8
    )


@pytest.mark.parametrize("turn", [0.0, 0.9, 1.0], ids=["strong", "weak", "weaker"])
def test_the_looser_residuals_of_large_clusters_keep_six_digits(monkeypatch, turn):
    monkeypatch.setattr("openmm_pmm.excitons.polarization.induction._FEW_SITES", 0)
    sites, volumes, labels = waters(80)
    acceptor = np.outer([-0.1, 0.1], [1 - turn, turn, 0]) + [0, 0, 0.24], ACCEPTOR[1]
    exact = dense_interactions([field(DONOR, sites), field(acceptor, sites)], sites, volumes, labels)
    result = screened_coupling(DONOR, acceptor, sites, volumes, labels)
    assert (result.explicit, result.donor_shift) == pytest.approx((exact[0, 1], exact[0, 0]), rel=1e-6)


@pytest.mark.parametrize("damping", [False, True])
def test_agrees_with_cppe(tmp_path, damping):
    cppe = pytest.importorskip("cppe")
    sites, volumes, labels = waters(60)
    potentials = cppe.PotfileReader(write_potential(tmp_path / "water.pot", sites, volumes, labels)).read()
    options = {"induced_thresh": 1e-12, "damp_induced": damping, "maxiter": 100}
    expected = -COULOMB * np.vdot(
        field(ACCEPTOR, sites), cppe_dipoles(potentials, field(DONOR, sites), options)
    )
    result = screened_coupling(DONOR, ACCEPTOR, sites, volumes, labels, damping=damping)
    assert result.explicit == pytest.approx(expected, rel=1e-7)


def test_one_site_between_distant_dipoles():
    shape, charges, alpha, r = np.array([[-1e-3, 0, 0], [1e-3, 0, 0]]), [-50, 50], 0.002, 1.0
    result = screened_coupling(
        (shape, charges), (shape + [0, 0, r], charges), [[0, 0, r / 2]], [alpha], ["W"]
    )
    assert result.direct == pytest.approx(COULOMB * 0.1**2 / r**3, rel=1e-4)
    assert result.screening == pytest.approx(1 - 64 * alpha / r**3, rel=1e-5)
    assert result.total == result.direct + result.explicit


def test_order_labels_and_units_do_not_matter(rng):
    sites, volumes, labels = waters(50)
    plain, order = screened_coupling(DONOR, ACCEPTOR, sites, volumes, labels), rng.permutation(150)
    other = screened_coupling(
        (10 * ACCEPTOR[0] * unit.angstrom, ACCEPTOR[1] * unit.elementary_charge),
        DONOR,
        np.vstack([sites[order], DONOR[0][:1]]) * unit.nanometer,
        1000 * np.append(volumes[order], 0) * unit.angstrom**3,
        [f"water {label}" for label in labels[order]] + ["inert"],
    )
    assert (other.direct, other.explicit) == pytest.approx((plain.direct, plain.explicit), rel=1e-8)
    assert other.donor_shift == pytest.approx(plain.acceptor_shift, rel=1e-8)


def test_cutoff_keeps_whole_molecules():
    sites, volumes, labels = waters(100)
    distances = np.linalg.norm(sites[:, None] - np.vstack([DONOR[0], ACCEPTOR[0]]), axis=-1).min(axis=1)
    kept = np.repeat(distances.reshape(-1, 3).min(axis=1) < 0.5, 3)
    assert 0 < kept.sum() < 300 and (kept != (distances < 0.5)).any()
    cut = screened_coupling(DONOR, ACCEPTOR, sites, volumes, labels, cutoff=5 * unit.angstrom)
    assert cut == screened_coupling(DONOR, ACCEPTOR, sites[kept], volumes[kept], labels[kept])


def test_without_sites_nothing_is_screened():
    assert screened_coupling(DONOR, ACCEPTOR, [], [], []).screening == 1
    assert screened_coupling(DONOR, ACCEPTOR, *waters(5), cutoff=0.01, damping=True).explicit == 0


def test_a_divergent_pair_is_named_and_damping_cures_it():
    sites = [[0, 1, 0], [1, 0, 0], [0, 1.01, 0], [0, 2, 0], [1.1, 0, 0]]
    arguments = DONOR, ACCEPTOR, sites, [1e-3, 1e-3, 1e-3, 0, 1e-3], [0, 1, 0, 2, 3]
    with pytest.raises(InputError, match=r"diverge.*sites 1 and 4 .*0\.100 nm.*damping"):
        screened_coupling(*arguments)
    assert np.isfinite(screened_coupling(*arguments, damping=True).explicit)


def test_a_chain_diverges_though_no_pair_does():
    spacings = np.full(20, 0.14)
    spacings[6] = 0.135
    sites = np.outer(np.cumsum(spacings), [1, 0, 0]) + [0.5, 0, 0]
    with pytest.raises(InputError, match="diverge.*sites 5 and 6"):
        screened_coupling(DONOR, ACCEPTOR, sites, np.full(20, 1e-3), range(20))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"acceptor": DONOR}, "share atoms"),
        ({"donor": DONOR[0]}, "must be a pair"),
        ({"donor": (DONOR[0], [1, -1])}, "transition charges has the shape"),
        ({"sites": [DONOR[0][1]]}, "lies on an atom of the donor"),
        ({"sites": [[np.nan, 0, 0]]}, "NaN"),
        ({"polarizabilities": [-1e-3]}, "negative"),
        ({"polarizabilities": [1e-3, 1e-3]}, "shape"),
        ({"molecules": [0, 1]}, "one label for each"),
        ({"cutoff": -1}, "positive"),
        ({"damping": 0.0}, "positive"),
    ],
)
def test_bad_input(changes, message):
    good = {
        "donor": DONOR,
        "acceptor": ACCEPTOR,
        "sites": [[0, 1, 0]],
        "polarizabilities": [1e-3],
        "molecules": [0],
    }
    with pytest.raises(InputError, match=message):
        screened_coupling(**good | changes)


def test_doubtful_input():
    with pytest.warns(PMMWarning, match="cubic angstrom"):
        screened_coupling(DONOR, ACCEPTOR, [[0, 1, 0]], [1.45], [0])
    with pytest.warns(PMMWarning, match="sum to"):
        screened_coupling((DONOR[0], [1, 0, 0]), ACCEPTOR, [], [], [])
