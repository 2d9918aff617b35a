"""Harmonic voltages from OpenDSS itself, with none of the importer's code."""

import numpy as np
import opendssdirect


def open_circuit(master, scratch):
    """An engine of its own with the script run. It writes beside `master`, so pass a copy."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.DataPath(str(scratch))
    dss.Text.Command(f'redirect "{master}"')
    return dss


def harmonic_voltages(dss, orders):
    """Complex RMS volts as (conductor, order), for the fundamental and then these orders."""
    dss.Text.Command("set mode=snapshot tolerance=1e-10 maxiterations=5000")
    dss.Solution.Solve()
    found = [dss.Circuit.AllBusVolts()]
    dss.Text.Command("set mode=harmonic")
    for order in orders:
        dss.Text.Command(f"solve harmonics=[{order}]")
        found.append(dss.Circuit.AllBusVolts())
    return np.array(found).view(complex).T


def largest_error_pu(solution, dss):
    """Over every conductor that both have, and every order of the case."""
    assert solution.converged, solution.reason
    theirs = harmonic_voltages(dss, range(2, solution.case.h_max + 1))
    ours, errors = solution.conductor_voltages(), []
    for name, volts in zip(dss.Circuit.AllNodeNames(), theirs, strict=True):
        node, _, number = name.rpartition(".")
        labels = {"1": "a", "2": "b", "3": "c", "4": "n4"}.get(number, [number])
        if found := [ours[node, label] for label in labels if (node, label) in ours]:
            errors.append(np.abs(found[0][1:] - volts) / solution.case.nominal_voltages[node])
        elif int(number) <= 3:  # only a dead phase, or a star point within a device, may be absent
            assert np.abs(volts).max() < 1e-3, name
    return np.max(errors)
