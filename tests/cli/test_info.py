from dataclasses import replace

import numpy as np
import pytest
from systems import toy_model

from openmm_pmm import Model
from openmm_pmm.analysis.model_checks import check_model
from openmm_pmm.cli.main import main
from openmm_pmm.formats.shipped import shipped_models
from openmm_pmm.units import BOHR, HARTREE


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
