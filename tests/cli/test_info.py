from dataclasses import replace

import numpy as np
import pytest
from systems import toy_model

from openmm_pmm import Model
from openmm_pmm.analysis.model_checks import check_model
from openmm_pmm.cli.main import main
from openmm_pmm.formats.shipped import shipped_models
from openmm_pmm.model.vibronic_coupling import VibronicCouplingSurface
from openmm_pmm.units import BOHR, EV, HARTREE


def test_energies_and_strengths_of_a_two_level_atom(tmp_path, capsys):
    dipoles = np.array([[0, 1], [1, 0]])[..., None] * [0, 0, BOHR]
    Model(
        ["Ar"], [[0, 0, 0]], np.diag([0, 0.3 * HARTREE]), dipoles=dipoles, provenance={"source": "made up"}
    ).save(tmp_path / "m.h5")
    assert main(["info", str(tmp_path / "m.h5")]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["source:", "made", "up"] in lines
    assert ["1", "8.163", "65842", "0.2000", "0.000", "1.00", "of", "1"] in lines


@pytest.mark.parametrize("name", shipped_models())
def test_shipped_models_pass_their_checks(name, capsys):
    assert main(["info", name]) == 0
    said = capsys.readouterr().out
    assert "DOUBT" not in said
    origin = said.partition("\nOrigin\n")[2].partition("\n\n")[0].splitlines()
    assert origin and all(line.startswith("  ") for line in origin)


def test_faults_are_found():
    model = toy_model()
    faults = {
        "finite difference": {
            "hamiltonian": lambda x: (model.hamiltonian(x)[0], 2 * model.hamiltonian(x)[1])
        },
        "turning": {
            "hamiltonian": lambda x: (np.eye(3) * x.sum(), np.eye(3)[..., None, None] * np.ones((4, 3)))
        },
        "contradict": {"dipoles": -model.dipole_matrix},
    }
    assert all(check.passed for check in check_model(model))
    for words, change in faults.items():
        assert [
            words in check.finding for check in check_model(replace(model, **change)) if not check.passed
        ] == [True]


def vibronic_finding(quantum=0.1, kappa=0.0, coupling=0.0, quadratic=None):
    """The last check of two states 4 eV apart with two modes, of which the second has these terms in eV."""
    geometry, linear = np.array([[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0]]), np.zeros((2, 2, 2))
    linear[..., 1] = [[0, coupling], [coupling, kappa]]
    quadratic = quadratic or {}
    surface = VibronicCouplingSurface(
        geometry,
        [16, 1, 1],
        np.array([0.2, quantum]) * EV,
        np.eye(9)[:, [3, 7]],
        np.diag([0, 4 * EV]),
        linear * EV,
        list(quadratic),
        np.array(list(quadratic.values())) * EV,
    )
    return check_model(Model(["O", "H", "H"], geometry, surface))[-1]


@pytest.mark.parametrize(
    "terms, passed, words",
    [
        ({"kappa": 0.4}, True, "mode 2 (807 cm-1) lowers state 1 by 0.80 eV"),
        ({"kappa": 0.2, "quantum": 0.002}, False, "mode 2 (16 cm-1) lowers state 1 by 10.00 eV"),
        ({"kappa": 0.4, "quadratic": {(1, 1, 1, 1): -0.045}}, False, "lowers state 1 by 8.00 eV"),
        # The lower state of a pseudo Jahn-Teller pair falls by l^2 / 2w + w gap^2 / 8 l^2 - gap / 2.
        ({"coupling": 2.0}, False, "lowers state 0 by 18.05 eV"),
        ({"coupling": 0.4}, True, "by 0.00 eV"),
        ({"quadratic": {(1, 1, 1, 1): -0.06}}, False, "state 1 without a minimum along mode 2"),
        ({"quadratic": {(0, 0, 0, 1): 0.15}}, False, "state 0 without a minimum"),
        ({"quadratic": {(0, 0, 0, 1): 0.13}}, True, "by 0.00 eV"),
        ({"quadratic": {(0, 1, 1, 1): 0.06}}, False, "without a minimum along mode 2"),
    ],
)
def test_a_mode_that_lowers_a_state_too_far_is_doubted(terms, passed, words):
    check = vibronic_finding(**terms)
    assert (check.passed, words in check.finding) == (passed, True), check.finding
