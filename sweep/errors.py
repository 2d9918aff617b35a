"""Failures that are not the input's fault, and how a command ends."""

from enum import IntEnum


class ExitCode(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    BAD_INPUT = 2
    UNSOLVED = 3
    EXCEEDED = 4
    INTERRUPTED = 130


class RunError(RuntimeError):
    """The machine, the cluster or the storage failed. Finished work is kept."""
