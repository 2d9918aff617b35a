"""Import from OpenDSS. Its engine runs in a process of its own, in a scratch folder.

The engine changes directory, keeps global settings, and crashes on some input.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from hpfkernel.files import Fault, InputError, require
from hpfkernel.importers.draft import Draft
from hpfkernel.importers.imported import ImportedCase, finish


def import_opendss(
    path: str | PathLike[str],
    *,
    h_max: int | None = None,
    leave_out: Sequence[str] = (),
    skip_unsupplied: bool = False,
    accept_mismatch: bool = False,
    nominal_v: float | Sequence[float] = (),
    load_shapes: bool = False,
) -> ImportedCase:
    """Import the circuit as it stands at the end of an OpenDSS script. Needs the extra `opendss`.

    Args:
        path: The script, such as `Master.dss`.
        h_max: The case's highest order; by default 25, or that of a spectrum if it is higher.
        leave_out: Elements to do without, such as `Storage.*`.
        skip_unsupplied: Leave out devices that no source supplies.
        accept_mismatch: Import although the voltages differ by more than 1e-3 p.u.
        nominal_v: Nominal voltages, in V from phase to neutral. Each rates the levels near it.
        load_shapes: Read the load shapes too, for `save(study=...)`.

    Returns:
        The case, with the assumptions and the comparison against OpenDSS's own voltages.

    Raises:
        InputError: Naming all that cannot be represented, or the voltages that differ.
    """
    if find_spec("opendssdirect") is None:
        require("opendssdirect", "opendss")
    patterns = [leave_out] if isinstance(leave_out, str) else list(leave_out)
    request = {"path": str(Path(path).absolute()), "h_max": h_max, "leave_out": patterns}
    answer = _ask_engine(request | {"load_shapes": load_shapes}, str(path))
    if "faults" in answer:
        raise InputError(Fault(**fault) for fault in answer["faults"])
    return finish(
        Draft(**answer), str(path), skip_unsupplied, accept_mismatch, nominal_v, load_shapes
    )


def _ask_engine(request: dict, file: str) -> dict:
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    with tempfile.TemporaryDirectory(prefix="hpf-import-") as scratch:
        process = subprocess.run(
            [sys.executable, "-m", "hpfkernel.importers.opendss.engine"],
            input=json.dumps(request).encode(),
            capture_output=True,
            cwd=scratch,
            env={**os.environ, "PYTHONPATH": search_path},
        )
        if process.returncode == 0:
            return json.loads((Path(scratch) / "answer.json").read_bytes())
    last = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    message = f"the OpenDSS engine crashed (exit code {process.returncode}) {last}"
    raise InputError(Fault(message.strip(), file=file))
