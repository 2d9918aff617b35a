"""What a valid case leaves out is told, and no copy of a case escapes validation."""

import copy
import pickle

import numpy as np
import pytest

from hpfkernel import Case, InputError, solve
from hpfkernel.case import Load

GRID = {"node": "n", "z_sc_ohm": 0.2, "r_over_x": 2}
TABLE = {
    "angle_reference": "absolute",
    "table": [
        {"order": 1, "i_a": 5, "angle_deg": 180},
        {"order": 5, "i_a": 1},
        {"order": 29, "i_a": 2},
    ],
    "coupling": [{"order": 5, "from_order": 29, "g_siemens": 2}],
}
MEASURED = {
    "norton_types": {"d": TABLE},
    "nortons": {"d": {"node": "n", "phases": "a", "type": "d"}},
}


def bus(**sections):
    return Case(**{"v_ln_v": 230, "sources": {"grid": GRID}} | sections)


@pytest.mark.parametrize(
    ("sections", "name"),
    [
        (MEASURED, "nortons.d"),
        (
            {"sources": {"grid": GRID | {"harmonics": [{"order": 29, "percent": 1}]}}},
            "sources.grid",
        ),
        (
            {
                "spectra": {"s": [{"order": 29, "percent": 10}]},
                "loads": {"d": {"node": "n", "p_kw": 7, "spectrum": "s"}},
            },
            "loads.d",
        ),
    ],
)
def test_orders_above_h_max_are_told(sections, name):
    case = bus(**sections)
    (warning,) = solve(case).warnings
    assert warning.startswith(name) and warning.endswith("set h_max to 29")
    assert not solve(case.with_values({"h_max": 29})).warnings


def test_the_advised_h_max_brings_the_coupling_in():
    z5, z29 = (0.2 * (2 + 1j * order) / np.sqrt(5) for order in (5, 29))
    found = solve(bus(**MEASURED, h_max=29)).voltage[0, 0, 5]
    assert found == pytest.approx(z5 * (1 - 2 * z29 * 2))


def test_a_negative_resistance_is_told():
    pv = {"node": "n", "p_kw": -5}
    (warning,) = bus(loads={"pv": pv}).warnings
    assert "loads.pv" in warning and "negative resistance" in warning
    assert not bus(loads={"pv": pv | {"harmonic_admittance": False}}).warnings


@pytest.mark.parametrize(
    "changed",
    [
        lambda case, **keys: case.model_copy(update=keys),
        lambda case, **keys: case.model_copy(update=keys, deep=True),
        lambda case, **keys: case.copy(update=keys),
        lambda case, **keys: case.__replace__(**keys),
        lambda case, **keys: Case.model_construct(**case.to_dict() | keys),
        lambda case, **keys: Case.model_validate(case.to_dict() | keys),
    ],
)
def test_every_copy_is_validated_and_leaves_no_trace(changed):
    case = bus()
    solve(case)
    assert abs(solve(changed(case, v_ln_v=277)).voltage[0, 0, 1]) == pytest.approx(277)
    assert abs(solve(case.with_values({"v_ln_v": 277})).voltage[0, 0, 1]) == pytest.approx(277)
    assert abs(solve(case).voltage[0, 0, 1]) == pytest.approx(230)
    for keys in ({"h_max": 0}, {"sources": {}}, {"v_ln": 1}):
        with pytest.raises(ValueError, match=next(iter(keys))):
            changed(case, **keys)


def test_a_part_is_validated_too():
    with pytest.raises(InputError, match="pf"):
        Load(node="n", s_kva=1, pf=0.9).model_copy(update={"pf": 2})


def test_a_solved_case_can_be_copied_and_sent():
    case = bus()
    solve(case)
    for twin in copy.copy(case), copy.deepcopy(case), pickle.loads(pickle.dumps(case)):
        assert twin == case and hash(twin) == hash(case) and solve(twin).converged
