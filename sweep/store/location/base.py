"""What a store needs of its storage. Keys are relative paths."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hpfkernel.files import Fault, InputError
from sweep.errors import RunError

Content = bytes | np.ndarray  # of bytes, which spares a large chunk a copy
Files = Mapping[str, Content]

OWNER = "owner.json"
REVOKED = b"revoked"  # in place of the owner, where a claim cannot be deleted


class ClaimLost(RunError):
    """The folder through which a run writes is not there."""

    def __init__(self, *_: object) -> None:
        super().__init__("the store was removed, or another run has taken it over")
        self.landed: list[str] = []  # files that may have been written after the claim was lost


class Location(ABC):
    """The few operations on files that a store needs."""

    address: str  # absolute, so that it means the same to every worker
    name: str  # as the user wrote it

    def __str__(self) -> str:
        return self.name

    def fault(self, message: str) -> InputError:
        return InputError(Fault(message, file=self.name))

    def read(self, key: str) -> bytes | None:
        return self.read_many([key])[0]

    @abstractmethod
    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """The files' contents, with None for each that is absent."""

    @abstractmethod
    def entries(self, folder: str = "") -> dict[str, int]:
        """The name and size of everything directly inside a folder; nothing if it is absent."""

    @abstractmethod
    def open_claim(self, claim: str, owner: bytes) -> None:
        """Make the folder through which a run writes."""

    @abstractmethod
    def commit(self, claim: str, *steps: Files) -> None:
        """Write files, each whole or not at all, and each step durably before the next.

        Raises ClaimLost once the claim has been removed.
        """

    @abstractmethod
    def remove(self, folder: str, names: Collection[str]) -> None:
        """Durably delete these files or folders of a folder, and then the folder if it is empty.

        Raises if one of them stays.
        """

    @abstractmethod
    def copy(self, claim: str, targets: Mapping[str, str]) -> None:
        """Commit each of these files under a second name too."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Give a folder another name."""

    @abstractmethod
    def revoke(self, claim: str) -> None:
        """End a claim, so that nothing can be written through it."""

    def free_bytes(self) -> int | None:
        return None
