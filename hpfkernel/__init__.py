"""Three-phase, unbalanced harmonic power flow: one grid in, spectra out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpfkernel.margins import OVERLOAD_PERCENT as OVERLOAD_PERCENT  # for `sweep`, not for users
from hpfkernel.version import RESULTS_VERSION, __version__

if TYPE_CHECKING:  # for editors, type checkers and the API reference
    from hpfkernel.analyses.contributions import Explanation as Explanation
    from hpfkernel.analyses.contributions import explain as explain
    from hpfkernel.analyses.sensitivities import Sensitivity as Sensitivity
    from hpfkernel.analyses.sensitivities import sensitivity as sensitivity
    from hpfkernel.analyses.transfer import transfer_matrix as transfer_matrix
    from hpfkernel.analyses.validation import Validation as Validation
    from hpfkernel.analyses.validation import validate as validate
    from hpfkernel.batch import BatchSolver as BatchSolver
    from hpfkernel.batch import solve as solve
    from hpfkernel.case import Case as Case
    from hpfkernel.case import load_case as load_case
    from hpfkernel.case.writing import write_case as write_case
    from hpfkernel.files import InputError as InputError
    from hpfkernel.files import UnsolvedError as UnsolvedError
    from hpfkernel.impedance import scan as scan
    from hpfkernel.importers import ImportedCase as ImportedCase
    from hpfkernel.importers import import_opendss as import_opendss
    from hpfkernel.importers import import_pandapower as import_pandapower
    from hpfkernel.results import Batch as Batch
    from hpfkernel.results import Solution as Solution
    from hpfkernel.results import Status as Status
    from hpfkernel.stability.analysis import modes as modes
    from hpfkernel.stability.results import Mode as Mode
    from hpfkernel.stability.results import Modes as Modes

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
