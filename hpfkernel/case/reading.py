"""Reading a case file, with its tables and the files that it extends."""

from collections.abc import Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

from hpfkernel.case.former import in_present_places
from hpfkernel.case.model import Case
from hpfkernel.case.tabular import read_tables
from hpfkernel.files import Document, InputError, read_document

MAX_EXTENDS_DEPTH = 16


def load_case(path: str | PathLike[str]) -> Case:
    """Read and validate a case file, with its tables and the files that it extends.

    Args:
        path: A YAML or JSON file.

    Returns:
        The case.

    Raises:
        InputError: With every fault, by file and line.
    """
    return Case.from_document(_read(Path(path), ()))


def case_from_keys(keys: Mapping[str, Any], folder: Path) -> Case:
    """A case that is written within another file, in `folder`, and may name other files."""
    document = Document(deepcopy(dict(keys)))
    read_tables(document, folder)
    return Case.from_document(_extended(document, folder, ()) if "extends" in keys else document)


def _read(path: Path, extended_by: tuple[Path, ...]) -> Document:
    document = read_document(path)
    if "axes" in document.data:
        message = "this is a study, not a case; run it with `hpf run`"
        raise InputError(document.fault(["axes"], message))
    read_tables(document, path.parent)
    if "extends" not in document.data:
        return document
    return _extended(document, path.parent, (*extended_by, path.resolve()))


def _extended(document: Document, folder: Path, chain: tuple[Path, ...]) -> Document:
    name = document.data.pop("extends")
    if not isinstance(name, str) or not (folder / name).is_file():
        raise InputError(document.fault(["extends"], f"there is no file {name!r:.200} beside this"))
    if (folder / name).resolve() in chain or len(chain) > MAX_EXTENDS_DEPTH:
        message = f"files extend each other in a circle, or more than {MAX_EXTENDS_DEPTH} deep"
        raise InputError(document.fault(["extends"], message))
    base = _read(folder / name, chain)
    # A section left empty adds nothing; it must not empty the base's.
    changes = {
        key: value
        for key, value in document.data.items()
        if value is not None or not isinstance(base.data.get(key), dict)
    }
    return Document(
        _merged(base.data, in_present_places(base.data, changes)),
        document.file,
        base.places | document.places,
        base.faults + document.faults,
    )


def _merged(base: Any, changes: Any) -> Any:
    """Mappings merge key by key; anything else is replaced."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}
