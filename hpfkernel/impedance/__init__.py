"""Frequency scans: the impedance that a small injected current meets, and its resonances."""

from hpfkernel.files import UnsolvedError
from hpfkernel.impedance.resonances import Resonance
from hpfkernel.impedance.scanning import (
    MAX_FREQUENCIES,
    Scan,
    default_frequencies,
    scan,
)

__all__ = ["MAX_FREQUENCIES", "Resonance", "Scan", "UnsolvedError", "default_frequencies", "scan"]
