"""Nameplate keys, against the same plant with its impedances worked out beforehand."""

import numpy as np
import pytest

import hpfkernel
from hpfkernel import BatchSolver, Case, InputError, Status, solve

TONES = [{"order": 5, "percent": 3}]
UNIT = {"from": "mv", "to": "pcc", "s_kva": 630, "v_from_kv": 20, "v_to_kv": 0.4}
UNIT |= {"vector_group": "Dyn11"}
CABLE = {"r1_ohm_per_km": 0.125, "x1_ohm_per_km": 0.08}


def plant(source=None, unit=None, cable=CABLE, bank=None, **keys):
    source = {"s_sc_mva": 150, "x_over_r": 8} if source is None else source
    unit = unit or {"uk_percent": 6, "load_loss_kw": 6.3, "no_load_loss_kw": 1.26}
    return Case(
        h_max=7,
        sources={"grid": {"node": "mv", "harmonics": TONES} | source},
        transformers={"t": UNIT | unit},
        line_types={"nayy": cable},
        lines={"l": {"from": "pcc", "to": "site", "type": "nayy", "length_m": 80}},
        shunts={"pfc": {"node": "pcc", "capacitor_kvar": 150} | (bank or {"detuning_percent": 7})},
        loads={"z": {"node": "site", "p_kw": 200, "q_kvar": 60, "weights": [0.5, 0.3, 0.2]}},
        **keys,
    )


@pytest.mark.parametrize("hertz", [50, 60])
def test_they_are_the_impedances_of_the_textbook(hertz):
    mh = 80 / (2 * np.pi * hertz)
    worked_out = plant(
        {"z_sc_ohm": 400 / 150, "r_over_x": 0.125},
        {"r_percent": 1, "x_percent": 35**0.5, "iron_loss_percent": 0.2},
        {"r1_ohm_per_km": 0.125, "r0_ohm_per_km": 0.5, "l1_mh_per_km": mh, "l0_mh_per_km": 4 * mh}
        | {"c1_nf_per_km": 800, "c0_nf_per_km": 800},
        {"tuned_order": 0.07**-0.5},
        frequency_hz=hertz,
    )
    case = plant(cable=CABLE | {"c1_nf_per_km": 800}, frequency_hz=hertz)
    np.testing.assert_allclose(solve(case).voltage, solve(worked_out).voltage, atol=1e-8)
    assert Case.from_dict(case.to_dict()) == case and not worked_out.warnings
    assert (
        "type nayy lacks zero-sequence data, so R0 = 4 R1, X0 = 4 X1, C0 = C1" in case.warnings[0]
    )
    assert hpfkernel.validate(case).worst.voltage_pu < 1e-9


def test_reactances_as_a_matrix_and_in_a_table():
    full = CABLE | {"r0_ohm_per_km": 0.425, "x0_ohm_per_km": 0.38}
    matrices = {"r_ohm_per_km": 0.125 * np.eye(3) + 0.1, "x_ohm_per_km": 0.08 * np.eye(3) + 0.1}
    rows = [
        full | {"frequency_hz": 50 * h, "x1_ohm_per_km": 0.08 * h, "x0_ohm_per_km": 0.38 * h}
        for h in (1, 7)
    ]
    expected = solve(plant(cable=full))
    for cable in ({key: m.tolist() for key, m in matrices.items()}, {"over_frequency": rows}):
        found = solve(plant(cable=cable))
        np.testing.assert_allclose(found.voltage, expected.voltage, atol=1e-8)
        assert not found.warnings


@pytest.mark.parametrize(
    ("path", "values"),
    [
        ("sources.grid.s_sc_mva", [20, 500]),
        ("sources.grid.x_over_r", [0, 20]),
        ("transformers.t.uk_percent", [4, 8]),
        ("transformers.t.load_loss_kw", [0, 9]),
        ("transformers.t.no_load_loss_kw", [0, 3]),
        ("line_types.nayy.x1_ohm_per_km", [0.05, 0.3]),
        ("line_types.nayy.x0_ohm_per_km", [0.05, 0.9]),
        ("shunts.pfc.detuning_percent", [0, 14]),
        ("shunts.pfc.capacitor_kvar", [0, 50]),
    ],
)
def test_each_can_be_swept(path, values):
    batch = BatchSolver(plant()).solve({path: np.array(values, float)})
    assert (batch.status == Status.CONVERGED).all()
    assert abs(batch.voltage[0] - batch.voltage[1]).max() > 1e-3
    for found, value in zip(batch.voltage, values, strict=True):
        np.testing.assert_allclose(
            found, solve(plant().with_values({path: value})).voltage, atol=1e-4
        )


def test_x_over_r_takes_the_place_of_the_default_ratio():
    case = plant({"s_sc_mva": 150})
    assert case.sources["grid"].r_over_x == 0.1
    assert case.with_values({"sources.grid.x_over_r": 8}) == plant()
    assert plant().with_values({"sources.grid.x_over_r": None}) == case
    batch = BatchSolver(case).solve({"sources.grid.x_over_r": np.array([3.0, 8.0])})
    np.testing.assert_allclose(batch.voltage[1], solve(plant()).voltage, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": {}}, "z_sc_ohm or s_sc_mva is required"),
        ({"source": {"s_sc_mva": 9, "z_sc_ohm": 1}}, "z_sc_ohm or s_sc_mva, not both"),
        ({"source": {"s_sc_mva": 9, "r_over_x": 0.1, "x_over_r": 5}}, "x_over_r, not both"),
        ({"unit": {"uk_percent": 6}}, "r_percent or load_loss_kw is required"),
        ({"unit": {"uk_percent": 6, "load_loss_kw": 6500}}, "1032 %, is above uk_percent"),
        ({"unit": {"uk_percent": 6, "r_percent": 1, "no_load_loss_kw": 900}}, "above s_kva"),
        ({"unit": {"uk_percent": 6, "x_percent": 5, "r_percent": 1}}, "uk_percent, not both"),
        ({"cable": CABLE | {"l1_mh_per_km": 0.3}}, "x1_ohm_per_km, not both"),
        ({"cable": {"r1_ohm_per_km": 0.1}}, "l1_mh_per_km or x1_ohm_per_km is required"),
        ({"cable": CABLE | {"c0_nf_per_km": 5}}, "needs c1_nf_per_km"),
        ({"bank": {"detuning_percent": 7, "l_mh": 1}}, "only one of"),
    ],
)
def test_contradictions_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        plant(**keys)
