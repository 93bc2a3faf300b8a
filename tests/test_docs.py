"""The code and the names in the docs."""

import re

import pytest
from helpers import ROOT, cli

import elastocap as ec


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_documented_python_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    code += "\nassert result['stable'].all() and len(result.states) > 1"
    (tmp_path / "example.py").write_text(code)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert "complete" in cli(program=["example.py"], cwd=tmp_path).stdout


def test_every_public_name_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    names = [*ec.__all__, *ec.reference.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
    assert all(hasattr(ec, name) for name in ec.__all__)
