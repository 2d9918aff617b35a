"""Three-phase, unbalanced harmonic power flow: one grid in, spectra out."""

from importlib import import_module
from typing import Any

from hpfkernel.margins import OVERLOAD_PERCENT as OVERLOAD_PERCENT  # for `sweep`, not for users
from hpfkernel.version import RESULTS_VERSION, __version__

# Loaded on first use, so that the command line starts without NumPy and SciPy.
_HOMES = {
    "Batch": "results",
    "BatchSolver": "batch",
    "Case": "case",
    "Explanation": "analyses.contributions",
    "ImportedCase": "importers",
    "InputError": "files",
    "Mode": "stability.results",
    "Modes": "stability.results",
    "Sensitivity": "analyses.sensitivities",
    "Solution": "results",
    "Status": "results",
    "UnsolvedError": "files",
    "Validation": "analyses.validation",
    "explain": "analyses.contributions",
    "import_opendss": "importers",
    "import_pandapower": "importers",
    "load_case": "case",
    "modes": "stability.analysis",
    "scan": "impedance",
    "sensitivity": "analyses.sensitivities",
    "solve": "batch",
    "transfer_matrix": "analyses.transfer",
    "validate": "analyses.validation",
    "write_case": "case.writing",
}

__all__ = ["RESULTS_VERSION", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpfkernel' has no attribute {name!r}")
    return getattr(import_module(f"hpfkernel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
