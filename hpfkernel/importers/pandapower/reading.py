"""pandapower's JSON as a net of plain tables.

pandapower's own loader imports the modules, and builds the objects, that a file names. This one
takes only numbers and text, so a file cannot make it run anything.
"""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpfkernel.files import Fault, InputError, require
from hpfkernel.files.yaml_tree import read_text

_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version")
_DTYPES = {"bool", "boolean", "float32", "float64", "int32", "int64", "Int64", "uint32", "uint64"}


def read_net(path: Path) -> Any:
    pandapower = require("pandapower", "pandapower")
    text = read_text(path)
    try:
        content = _unwrapped(json.loads(text))
        if not isinstance(content, dict) or not _is_table(content.get("bus")):
            raise ValueError("it has no table of buses")
        net = pandapower.create_empty_network(add_stdtypes=False)
        net["format_version"] = _unwrapped_scalar(content.get("version", net["format_version"]))
        for key, value in content.items():
            if key in _SCALARS:
                net[key] = _unwrapped_scalar(value)
            elif key == "user_pf_options" and isinstance(value, dict):
                net[key] = {option: _unwrapped_scalar(each) for option, each in value.items()}
            elif _is_table(value) and not key.startswith(("_", "res_")):
                net[key] = _frame(value)
        controllers = net["controller"]
        net["controller"] = controllers.iloc[:0]  # converting them needs their objects
        with warnings.catch_warnings(action="ignore"):
            pandapower.convert_format(net)
        net["controller"] = controllers
    except json.JSONDecodeError as error:
        raise InputError(
            Fault(f"not valid JSON: {error.msg}", "", str(path), error.lineno)
        ) from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        message = f"is no net that pandapower.to_json has written: {error}"
        raise InputError(Fault(message[:300], file=str(path))) from None
    return net


def _unwrapped(value: Any) -> Any:
    inner = value.get("_object", value) if isinstance(value, dict) else value
    return json.loads(inner) if isinstance(inner, str) else inner


def _unwrapped_scalar(value: Any) -> Any:
    """NumPy's numbers are wrapped like objects. Of anything else, only the class's name is kept."""
    if not isinstance(value, dict):
        return value
    if value.get("_module") == "numpy" and isinstance(value.get("_object"), str | float | int):
        words = {"nan": None, "True": True, "False": False}
        return words[value["_object"]] if value["_object"] in words else _unwrapped(value)
    return json.dumps(value) if "coordinates" in value else str(value.get("_class"))


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _frame(wrapped: dict[str, Any]) -> Any:
    pandas = require("pandas", "pandapower")
    table = _unwrapped(wrapped)
    if wrapped.get("orient", "split") == "split":
        rows = [[_unwrapped_scalar(cell) for cell in row] for row in table["data"]]
        frame = pandas.DataFrame(rows, table["index"], table["columns"])
    else:
        frame = pandas.DataFrame(table).map(_unwrapped_scalar)
    with suppress(ValueError, TypeError):
        frame.index = frame.index.astype("int64")
    for column, dtype in wrapped.get("dtype", {}).items():
        if column in frame and dtype in _DTYPES:
            with suppress(ValueError, TypeError):  # the converter of its table names the cell
                frame[column] = frame[column].astype(dtype)
    return frame
