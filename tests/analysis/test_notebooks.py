"""The notebooks in docs/ run from top to bottom, and show plots and summaries."""

import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("name", "plots"), [("first_sweep", 3), ("hosting_capacity", 2), ("stochastic_hosting", 2)]
)
def test_the_notebook_runs(name, plots, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    (tmp_path / "docs/tutorials").mkdir(parents=True)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs/tutorials" / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute(cwd=tmp_path / "docs/tutorials")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [kind for output in outputs for kind in output.get("data", ())]
    assert shown.count("image/png") == plots
    assert shown.count("text/html") >= 4
    assert not [output for output in outputs if "Warning" in output.get("text", "")]
