"""Sweeps of the harmonic power flow: many cases in, one labelled dataset out."""

import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpfkernel import __version__

if TYPE_CHECKING:  # for editors, type checkers and the API reference
    from sweep.analysis.diff import diff as diff
    from sweep.analysis.export import export as export
    from sweep.errors import RunError as RunError
    from sweep.explanations import plot_explanation as plot_explanation
    from sweep.modes import plot_modes as plot_modes
    from sweep.runner import run as run
    from sweep.scans import plot_scan as plot_scan
    from sweep.store import open_results as open_results
    from sweep.store import to_dataset as to_dataset
    from sweep.study import Study as Study
    from sweep.study import load_study as load_study

# Loaded on first use, as Dask and Zarr are slow to import.
_HOMES = {
    "RunError": "errors",
    "Study": "study",
    "diff": "analysis.diff",
    "export": "analysis.export",
    "load_study": "study",
    "open_results": "store",
    "plot_explanation": "explanations",
    "plot_modes": "modes",
    "plot_scan": "scans",
    "run": "runner",
    "to_dataset": "store",
}

__all__ = ["__version__", *_HOMES]


def _is_own_program() -> bool:
    """Whether this process is `hpf` or one of its workers, in which no user's code runs."""
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] == "-m" and len(sys.orig_argv) > len(
        arguments
    ):  # as it stands while Python looks for the module
        module = sys.orig_argv[-len(arguments)]
        return module.removeprefix("-m").partition(".")[0] == "sweep"
    return Path(arguments[0]).name in ("hpf", "hpf.exe")


# `dataset.hpf` needs xarray, which takes half a second. Our own programs do without it.
if not _is_own_program():
    import_module("sweep.analysis.registration")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(import_module(f"sweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
