"""The process that holds the engine: a request on standard input, the answer in a file."""

import gc
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpfkernel.files import Fault, InputError, require
from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.circuit import Circuit
from hpfkernel.importers.opendss.devices import add_load, add_shunt
from hpfkernel.importers.opendss.generators import add_generator, add_machine
from hpfkernel.importers.opendss.lines import add_line
from hpfkernel.importers.opendss.script import Script, engine_message
from hpfkernel.importers.opendss.shapes import read_shapes
from hpfkernel.importers.opendss.sources import add_isource, add_source
from hpfkernel.importers.opendss.transformers import add_autotransformer, add_transformer

_CONVERTERS = {
    "Vsource": add_source,
    "Transformer": add_transformer,  # before reactors, since it takes those at its neutrals
    "AutoTrans": add_autotransformer,
    "Line": add_line,
    "Load": add_load,
    "Capacitor": add_shunt,
    "Reactor": add_shunt,
    "Fault": add_shunt,
    "Generator": add_generator,
    "PVSystem": add_generator,
    "Storage": add_generator,
    "IndMach012": add_machine,
    "Isource": add_isource,
}


def read_script(
    path: Path,
    scratch: Path,
    h_max: int | None = None,
    leave_out: Sequence[str] = (),
    load_shapes: bool = False,
) -> Draft:
    opendss = require("opendssdirect", "opendss")
    dss = opendss.NewContext()
    for permission in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
        getattr(dss.Basic, permission)(False)
    dss.Basic.DataPath(str(scratch))
    draft = Draft("OpenDSS")
    script = Script(dss, scratch, draft)
    script.run(path)
    if not dss.Basic.NumCircuits():
        message = "defines no circuit; import the master file, which has the line `New Circuit...`"
        raise InputError(Fault(message, file=str(path)))
    try:
        _convert(circuit := Circuit(dss, draft, h_max, leave_out), draft)
        if load_shapes:
            read_shapes(circuit, script.time_mode, draft)
    except opendss.DSSException as error:
        raise InputError(Fault(engine_message(error), file=str(path))) from None
    return draft


def _convert(circuit: Circuit, draft: Draft) -> None:
    ranks = {kind: rank for rank, kind in enumerate(_CONVERTERS)}
    for element in sorted(circuit.elements, key=lambda each: ranks.get(each.kind, len(ranks))):
        if element.label in circuit.absorbed:
            continue
        with draft.converting(element.label, element.enabled):
            if element.kind not in _CONVERTERS:
                raise UnsupportedError(f"there is no model for OpenDSS's {element.kind} elements")
            circuit.select(element)
            _CONVERTERS[element.kind](element, circuit, draft)


def _main() -> None:
    sys.modules["pandas"] = None  # type: ignore[assignment]  # slow, and optional to the engine
    gc.disable()  # all that it makes is in use until it ends
    request, scratch = json.load(sys.stdin), Path.cwd()
    answer: dict[str, Any]
    try:
        answer = vars(read_script(Path(request.pop("path")), scratch, **request))
    except InputError as error:
        answer = {"faults": [asdict(fault) for fault in error.faults]}
    (scratch / "answer.json").write_text(json.dumps(answer))


if __name__ == "__main__":
    _main()
