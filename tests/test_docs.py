"""Every example in the README, the manual and the docstrings runs."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pymc_cooccur as co

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_page(page, shared, tmp_path, monkeypatch):
    monkeypatch.setenv("PYMC_COOCCUR_DATA", str(shared / "data"))
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), namespace)
    plt.close("all")


@pytest.mark.parametrize("name", [n for n in co.__all__ if ">>>" in inspect.getdoc(getattr(co, n))])
def test_docstring(name):
    member = getattr(co, name)
    test = doctest.DocTestParser().get_doctest(
        inspect.getdoc(member), {name: member}, name, None, 0
    )
    assert doctest.DocTestRunner().run(test).failed == 0
