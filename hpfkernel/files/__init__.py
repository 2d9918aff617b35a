"""Reading users' files, and telling them what is wrong and where."""

from hpfkernel.files.document import Document, Schema, read_document
from hpfkernel.files.errors import Fault, InputError, UnsolvedError, require
from hpfkernel.files.forms import Also, Only
from hpfkernel.files.hints import nearest

__all__ = [
    "Also",
    "Document",
    "Fault",
    "InputError",
    "Only",
    "Schema",
    "UnsolvedError",
    "nearest",
    "read_document",
    "require",
]
