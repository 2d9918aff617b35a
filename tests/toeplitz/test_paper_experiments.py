"""benchmarks/paper.py runs, and docs/methods/validation.md holds what it finds."""

import re
import runpy
import sys

import pytest
from grids import ROOT


def section(page, name):
    return re.search(f"<!-- {name} -->(.*?)<!-- end -->", page, re.DOTALL)[1]


@pytest.mark.slow
def test_the_page_is_what_the_script_writes(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    words = ["--starts", "1", "--repeats", "1", "--docs", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["paper.py", *words])
    runpy.run_path(str(ROOT / "benchmarks" / "paper.py"), run_name="__main__")
    fresh, kept = (
        (docs / "methods/validation.md").read_text("utf-8") for docs in (tmp_path, ROOT / "docs")
    )
    for name in "sequence_ratios", "frequency_dependent_lines":  # free of rounding and of time
        assert section(fresh, name) == section(kept, name)
    for name in "single_converters", "system_errors":
        rows = [re.findall(r"taylor2.*", section(page, name)) for page in (fresh, kept)]
        assert rows[0] and rows[0] == rows[1]
    assert "of 1 solves" in section(fresh, "timings")
    for image in re.findall(r"\(\.\./(images/.*?)\)", fresh):
        assert (tmp_path / image).is_file() and (ROOT / "docs" / image).is_file()
