"""Import from pandapower."""

import copy
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from hpfkernel.files import Fault, InputError, require
from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.imported import ImportedCase, finish
from hpfkernel.importers.pandapower import branches, devices, transformers
from hpfkernel.importers.pandapower.net import MissingValueError, Net
from hpfkernel.importers.pandapower.reading import read_net
from hpfkernel.importers.pandapower.reference import record_reference

_CONVERTERS = {
    "ext_grid": devices.add_ext_grid,
    "line": branches.add_line,
    "trafo": transformers.add_trafo,
    "trafo3w": transformers.add_trafo3w,
    "impedance": branches.add_impedance,
    "switch": branches.add_switch,
    "load": devices.add_load,
    "asymmetric_load": devices.add_asymmetric,
    "motor": devices.add_motor,
    "sgen": devices.add_sgen,
    "storage": devices.add_storage,
    "asymmetric_sgen": devices.add_asymmetric,
    "gen": devices.add_gen,
    "shunt": devices.add_shunt,
    "ward": devices.add_ward,
    "xward": branches.add_xward,
}


def import_pandapower(
    net: Any,
    *,
    h_max: int | None = None,
    leave_out: Sequence[str] = (),
    skip_unsupplied: bool = False,
    accept_mismatch: bool = False,
    nominal_v: float | Sequence[float] = (),
) -> ImportedCase:
    """Import a pandapower net. Needs the extra `pandapower`.

    Args:
        net: A net, which is not changed, or the path of one saved by `pandapower.to_json`.
        h_max: The case's highest order; by default 25.
        leave_out: Elements to do without, as table and index, such as `trafo3w.0` or `sgen.*`.
        skip_unsupplied: Leave out devices that no source supplies.
        accept_mismatch: Import although the voltages differ by more than 1e-3 p.u.
        nominal_v: Nominal voltages, in V from phase to neutral. Each rates the levels near it.

    Returns:
        The case, with the assumptions and the comparison against pandapower's own voltages.

    Raises:
        InputError: Naming all that cannot be represented, or the voltages that differ.
    """
    pandapower = require("pandapower", "pandapower")
    file = str(net) if isinstance(net, str | PathLike) else ""
    if not (file or isinstance(net, pandapower.pandapowerNet)):
        raise InputError(f"needs a pandapower net or a file's path, not a {type(net).__name__}")
    draft = Draft("pandapower")
    patterns = [leave_out] if isinstance(leave_out, str) else leave_out
    try:
        grid = Net(read_net(Path(file)) if file else copy.deepcopy(net), draft, patterns)
    except MissingValueError as error:
        raise InputError(Fault(str(error), file=file)) from None
    record_reference(grid)
    draft.data["h_max"] = 25 if h_max is None else h_max
    for table in dict.fromkeys([*_CONVERTERS, *grid.element_tables]):
        for row in grid.rows(table):
            with draft.converting(row.label, row.in_service):
                if table not in _CONVERTERS:
                    raise UnsupportedError(f"there is no model for pandapower's {table} elements")
                _CONVERTERS[table](row, grid, draft)
    return finish(draft, file, skip_unsupplied, accept_mismatch, nominal_v)
