"""Generators, lossy shunts and half-open branches against circuit laws."""

import numpy as np
import pytest

import hpfkernel
from hpfkernel import Case, InputError

TONES = [{"order": 5, "percent": 3}]
ROWS = [{"order": 2, "percent": 4, "angle_deg": 30}, {"order": 7, "percent": 5}]


def grid(**sections):
    line = {"r1_ohm_per_km": 0.2, "r0_ohm_per_km": 0.8, "l1_mh_per_km": 0.3, "l0_mh_per_km": 1.0}
    data = {
        "v_ln_v": 230,
        "h_max": 7,
        "line_types": {"cable": line | {"c1_nf_per_km": 9e3, "c0_nf_per_km": 9e3}},
        "lines": {"feed": {"from": "grid", "to": "site", "type": "cable", "length_m": 300}},
        "sources": {"grid": {"node": "grid", "z_sc_ohm": 0.02, "harmonics": TONES}},
        "loads": {"house": {"node": "site", "phases": "b", "p_kw": 9}},
        "spectra": {"inverter": ROWS},
    }
    return Case.from_dict(data | {k: data.get(k, {}) | v for k, v in sections.items()})


def at_device(case, name):
    solution = hpfkernel.solve(case)
    assert solution.converged, solution.reason
    current = solution.current[list(case.devices).index(name)]
    return solution.voltage[solution.nodes.index("site")], current


def test_a_generator_injects_its_power_and_a_spectrum_of_its_current():
    pv = {"node": "site", "p_kw": 30, "q_kvar": 9, "scale": 0.5, "spectrum": "inverter"}
    v, i = at_device(grid(generators={"pv": pv}), "pv")
    np.testing.assert_allclose(v[:, 1] * i[:, 1].conj(), 5e3 + 1.5e3j, rtol=1e-7)
    turn = i[:, 1] / abs(i[:, 1])
    np.testing.assert_allclose(
        i[:, 2], 0.04 * abs(i[:, 1]) * turn**2 * np.exp(1j * np.pi / 6), 1e-6
    )
    np.testing.assert_allclose(i[:, 7], 0.05 * abs(i[:, 1]) * turn**7, rtol=1e-6)
    assert abs(i[:, 5]).max() < 1e-9


def test_a_machine_absorbs_harmonics_in_its_subtransient_impedance():
    unit = {"node": "site", "p_kw": 30, "rated_kva": 60, "r_percent": 2, "x_percent": 15}
    v, i = at_device(grid(generators={"g": unit | {"balanced": True}}), "g")
    np.testing.assert_allclose(-v[:, 5] / i[:, 5], (0.02 + 0.75j) * 230**2 / 20e3, rtol=1e-7)
    np.testing.assert_allclose(i[:, 1], i[0, 1] * np.exp(-2j * np.pi / 3 * np.arange(3)), 1e-7)
    assert v[:, 1] @ i[:, 1].conj() == pytest.approx(30e3, rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"x_percent": 20}, "need rated_kva"),
        ({"rated_kva": 20}, "needs r_percent"),
        ({"spectrum_of": "emf"}, "an emf needs"),
        ({"q_max_kvar": 5}, "need v_pu"),
        ({"phases": "a", "balanced": True}, "three phases"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        grid(generators={"g": {"node": "site", "p_kw": 1, **keys}})


def test_a_lossy_bank_in_both_domains():
    bank = {"node": "site", "capacitor_kvar": 30, "loss_kw": 3, "scale": 2}
    case = grid(shunts={"bank": bank})
    v, i = at_device(case, "bank")
    for order in (1, 5):
        siemens = 2 * (1e3 + 1e4j * order) / 230**2
        np.testing.assert_allclose(-i[:, order] / v[:, order], siemens, rtol=1e-8)
    assert hpfkernel.validate(case).passed


def test_a_line_open_at_one_end_is_a_line_to_nowhere():
    tie = {"from": "site", "to": "grid", "type": "cable", "length_m": 5e3}
    opened = grid(lines={"tie": tie | {"in_service": False, "open_at": "to"}})
    stub = grid(lines={"tie": tie | {"to": "void"}})
    lengths = {"lines.tie.length_m": [5e3, 9e3]}
    ours, theirs = (hpfkernel.BatchSolver(case).solve(lengths).voltage for case in (opened, stub))
    np.testing.assert_allclose(ours, theirs[:, :2], atol=1e-6)
    assert abs(ours[0] - hpfkernel.solve(grid()).voltage).max() > 0.01


def test_the_time_domain_names_what_it_lacks():
    case = grid(generators={"g": {"node": "site", "p_kw": 1}})
    with pytest.raises(InputError, match=r"^generators.g.*a generator"):
        hpfkernel.validate(case)
