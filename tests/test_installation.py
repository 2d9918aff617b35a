"""The wheel holds all that the command needs, and the packages keep to their layers."""

import ast
import graphlib
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from grids import CONFIGS, ROOT

import hpfkernel
import sweep


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_wheel_runs_its_examples_outside_the_checkout(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path) in python("-c", "import sweep; print(sweep.__file__)", **there)
    python("-m", "sweep", "examples", "mine", **there)
    assert {*os.listdir(tmp_path / "mine")} == {*os.listdir(CONFIGS), "schemas"}  # noqa: PTH208
    (tmp_path / "study.yaml").write_text(
        "case: mine/cigre_lv_mild.yaml\naxes: {p: {set: followers.pq15.p_kw, values: [0, 9]}}"
    )
    python("-m", "sweep", "run", "study.yaml", "-o", "out.zarr", "--workers", "1", **there)
    python("-m", "sweep", "report", "out.zarr", "-o", "page.html", **there)
    assert '"converged": 2' in python("-m", "sweep", "status", "out.zarr", "--json", **there)


def loaded_by(code):
    return set(python("-c", f"{code}\nimport sys; print(*sys.modules)", cwd=ROOT).split())


def test_the_kernel_needs_nothing_of_the_sweep():
    code = "import hpfkernel as k; k.solve(k.load_case('configs/single_follower.yaml'), True)"
    assert not loaded_by(code) & {"dask", "xarray", "zarr", "matplotlib", "pandas", "sweep"}


def test_a_plain_solve_loads_nothing_that_only_analyses_need():
    code = "import hpfkernel as k; k.solve(k.load_case('configs/cigre_lv.yaml'))"
    assert not loaded_by(code) & {"scipy.signal", "scipy.optimize", "numba"}


@pytest.mark.parametrize("program", [["-m", "sweep"], [Path(sys.executable).with_name("hpf")]])
def test_help_loads_no_numerical_library(program):
    command = [sys.executable, "-X", "importtime", *program, "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = set(re.findall(r"\| +(\S+)$", log, re.MULTILINE))
    assert "click" in loaded
    assert not loaded & {"numpy", "pydantic", "dask", "xarray"}


def test_a_users_module_gets_the_accessor_without_an_import_hook(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/__main__.py").touch()
    (tmp_path / "mine/__init__.py").write_text(
        "import sys, sweep\n"
        "assert not [f for f in sys.meta_path if type(f).__module__.startswith('sweep')]\n"
        "import xarray; print(xarray.Dataset().hpf)"
    )
    assert "Analysis" in python("-m", "mine", "-m", "sweep", cwd=tmp_path)


def import_graph():
    """Also imports in functions, for types only, or by way of a package's lazy names."""
    paths = [path for package in ("sweep", "hpfkernel") for path in (ROOT / package).rglob("*.py")]
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)
    modules = {name.removesuffix(".__init__"): p for name, p in zip(names, paths, strict=True)}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parts = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {part if part in modules else node.module for part in parts}
    graph["sweep"] |= {f"sweep.{home}" for home in sweep._HOMES.values()}
    graph["sweep"].add("sweep.analysis.registration")
    graph["sweep.cli"] |= {name for name in modules if name.startswith("sweep.cli.")}
    graph["hpfkernel"] |= {f"hpfkernel.{home}" for home in hpfkernel._HOMES.values()}
    return graph


def test_no_module_is_in_an_import_cycle():
    graphlib.TopologicalSorter(import_graph()).prepare()  # raises CycleError with the cycle


def test_the_kernels_packages_are_layers():
    sorter = graphlib.TopologicalSorter()
    for module, targets in import_graph().items():
        if module.startswith("hpfkernel."):
            own, *used = (name.split(".")[1] for name in (module, *targets) if "hpfkernel." in name)
            sorter.add(own, *set(used) - {own})
    assert {"blocks", "solvers"} < set(sorter.static_order())


def test_the_sweep_keeps_out_of_the_kernels_models_and_solvers():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "sweep").rglob("*.py"))
    used = set(re.findall(r"^\s*(?:from|import) hpfkernel\.([\w.]+)", sources, re.MULTILINE))
    used = {name for name in used if not name.startswith("files.")}
    assert used <= {"files", "case", "kinds", "importers", "impedance", "summaries"}
