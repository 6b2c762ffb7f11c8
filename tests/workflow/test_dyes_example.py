"""The comparison with experiment in examples/dyes, on made-up bands."""

import runpy
from pathlib import Path
from types import SimpleNamespace

from openmm_pmm.units import EV

SCRIPT = Path(__file__).parents[2] / "examples" / "dyes" / "compare.py"
TABLE = """name,smiles,solvent,absorption maximum (nm),emission maximum (nm),doi
A dye,C=O,H2O,309.96,619.92,10.0/a
A dye,C=O,ethanol,413.28,,10.0/b
"""


def test_maxima_and_shifts_are_set_beside_the_table(tmp_path, monkeypatch):
    maxima = {("water", "absorption"): 4.3, ("ethanol", "absorption"): 3.1, ("water", "emission"): 1.6}

    def band(*key):
        return SimpleNamespace(maximum=maxima[key] * EV, error=0.0, label="S1", converged=True)

    (table := tmp_path / "table.csv").write_text(TABLE)
    monkeypatch.setattr("openmm_pmm.workflow.run_spectrum", lambda *_, **__: SimpleNamespace(band=band))
    monkeypatch.setattr("sys.argv", ["compare.py", str(table), "--results", str(tmp_path)])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    summary = (tmp_path / "summary.md").read_text()
    assert "| A dye | absorption | 2 | 0.200 | 0.200, over the aim of 0.08 |" in summary
    assert "| all | emission | 1 | 0.400, over the aim of 0.3 |  |" in summary
    assert (
        "A dye,ethanol,absorption,S1,3.000,3.100,0.000,yes,10.0/b"
        in (tmp_path / "a-dye-compared.csv").read_text()
    )
