"""These tests check the code, the names and the links in the manual."""

import re

import pytest
from helpers import ROOT, cli

import elastocap as ec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# test_new_terms.py runs the term in developing.md.
PAGES_WITH_CODE = [
    str(page.relative_to(ROOT))
    for page in PAGES
    if "```python" in page.read_text() and page.name != "developing.md"
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_CODE)
def test_documented_python_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    if page.endswith("afm.md"):
        code += "\nassert abs(found.curves[0]['E_hertz'] - 1000) < 20"
    elif page.endswith("stability.md"):
        code += "\nassert abs(buckling['value'] + 0.0822) < 1e-4 and buckling['wavenumber'] == 1"
    elif page.endswith("patterns.md"):
        code += "\nassert abs(onset['value'] - 7.162) < 1e-3 and result['stable'][1:].all()"
    elif page.endswith("vibration.md"):
        code += "\nassert abs(state['frequencies'][0] - 3.763) < 1e-2"
    else:
        code += "\nassert result['stable'].all() and len(result.states) > 1"
    (tmp_path / "example.py").write_text(code)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert "complete" in cli(program=["example.py"], cwd=tmp_path).stdout


def test_every_public_name_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    names = [*ec.__all__, *ec.reference.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
    assert all(hasattr(ec, name) for name in ec.__all__)


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]

    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
