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
    """The circuit as it stands at the end of an OpenDSS script.

    `h_max` defaults to 25, or to the highest order of a spectrum if that is more. `leave_out`
    names elements, with `*` as a wildcard. `nominal_v`, in volts to neutral, rates the levels near
    it. Raises InputError naming all that cannot be represented, or if the voltages differ from the
    engine's own by more than 1e-3 p.u. `load_shapes` reads those too, for `save(study=...)`.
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
