from dataclasses import replace

import pytest

from openmm_pmm import Model, PMMWarning, errors


def test_a_warning_from_a_dataclass_points_at_the_users_line(monkeypatch):
    model = Model(["H"], [[0, 0, 0]], [[0, 4], [4, 6]])
    # A `__post_init__` of the package's own, which only warns.
    monkeypatch.setattr(Model, "__post_init__", eval("lambda self: warn('doubt')", vars(errors)))
    with pytest.warns(PMMWarning, match="doubt") as caught:
        Model(["H"], [[0, 0, 0]], [[0]])
        replace(model)
    assert [warning.filename for warning in caught] == [__file__] * 2
