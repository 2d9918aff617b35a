"""Windings, sources, machines and long lines: the solver against the simulation."""

import numpy as np
import pytest
from dynamics_cases import BARE, TONES, assert_proved, follower, line, small

import hpfkernel
from hpfkernel import Case, InputError
from hpfkernel.analyses.validation import with_ladders

OMEGA = 100 * np.pi
LOAD = {"node": "n", "p_kw": 12, "q_kvar": 4, "weights": [0.5, 0.2, 0.3]}
GRID = {"node": "s", "z_sc_ohm": 4, "harmonics": TONES}
UNIT = {"from": "s", "to": "n", "s_kva": 250, "v_from_kv": 20, "v_to_kv": 0.4}
UNIT |= {"r_percent": 1, "x_percent": 4, "tap_from_pu": 1.02}
THIRD = {"node": "t", "v_kv": 0.69, "tap_pu": 0.98, "r_percent": [1.2, 0.9], "x_percent": [7, 2.5]}
CORE = {"iron_loss_percent": 0.3, "magnetising_percent": 1}
ROD = {"node": "n", "phases": "n", "r_ohm": 3}
MOTOR = {"node": "s", "rated_kva": 30, "rs_pu": 0.02, "rr_pu": 0.03}


def proved(**sections):
    return assert_proved(small(**sections), h_max=31 if "followers" in sections else 7)


def three_windings(first, third, **keys):
    unit = UNIT | {"vector_group": first, "further_windings": [THIRD | third]} | keys
    loads = {"z": LOAD, "y": LOAD | {"node": "t"}}
    return {"sources": {"grid": GRID}, "transformers": {"t": unit}, "loads": loads}


@pytest.mark.parametrize("core", [{}, CORE, CORE | {"core_share": 0.5}])
@pytest.mark.parametrize(
    ("first", "third"),
    [
        ("YNyn0", {"vector_group": "d11", "x0_percent": [6, 3]}),
        ("Dyn5", {"vector_group": "yn11", "shift_deg": 7.5}),
        ("Dyn1", {"vector_group": "yn7"}),
        ("Dyn11", {"vector_group": "d0"}),
        ("Yyn0", {"vector_group": "yn6"}),
        ("YNy0", {"vector_group": "y0"}),
        ("YNa0", {"vector_group": "d1"}),
    ],
)
def test_three_windings(first, third, core):
    proved(**three_windings(first, third, **core))


def test_four_windings_and_a_follower():
    fourth = {"node": "u", "v_kv": 0.4, "vector_group": "yn1"}
    fourth |= {"r_percent": [1, 1, 1], "x_percent": [6, 5, 6]}
    sections = three_windings("Dyn11", {"vector_group": "d0"})
    sections["transformers"]["t"]["further_windings"].append(fourth)
    proved(**sections, followers={"f": follower(node="u")})


@pytest.mark.parametrize(
    "keys",
    [
        {"vector_group": "Dyn5", "to_phases": "abcn"},
        {"vector_group": "Yzn5", "to_phases": "abcn"},
        {"vector_group": "YNyn0", "to_phases": "abcn", "phases": [*"abc", "star"]} | CORE,
        {"vector_group": "YNa0", "to_phases": "abcn"},
    ],
)
@pytest.mark.parametrize("shunts", [{}, {"rod": ROD}])
def test_a_star_point_on_a_neutral(keys, shunts):
    loads = {"z": LOAD, "leak": {"node": "n", "phases": "bg", "p_kw": 1}} if shunts else {"z": LOAD}
    proved(sources={"grid": GRID}, transformers={"t": UNIT | keys}, loads=loads, shunts=shunts)


def test_wires_that_share_a_conductor_and_one_that_nothing_supplies():
    cable = BARE | {"c1_nf_per_km": 900, "c0_nf_per_km": 400}
    proved(
        nodes={"n": {"unsupplied": "c"}, "m": {"unsupplied": "c"}},
        line_types={"cable": cable},
        lines={
            "l": line("cable", phases=[*"aab"], to_phases=[*"aab"]),
            "on": line("cable") | {"from": "n", "to": "m"},
        },
        loads={"z": LOAD | {"node": "m", "connection": "delta"}},
    )


def test_a_corner_grounded_delta():
    unit = UNIT | {"vector_group": "Dd0", "to_phases": "agc"}
    load = {"node": "n", "phases": "ac", "p_kw": 9, "q_kvar": 2}
    proved(sources={"grid": GRID}, transformers={"t": unit}, loads={"z": load})


@pytest.mark.parametrize("tap", ["g", "n"])
def test_a_centre_tap(tap):
    half = {"node": "n", "phases": f"{tap}b", "v_kv": 0.12}
    half |= {"r_percent": [1.8, 2.4], "x_percent": [2.04, 1.36]}
    unit = {"from": "s", "to": "n", "phases": "b", "to_phases": f"a{tap}", "s_kva": 25}
    unit |= {"v_from_kv": 7.2, "v_to_kv": 0.12, "r_percent": 1.8, "x_percent": 2.04}
    loads = {
        "lamps": {"node": "n", "phases": "a", "p_kw": 3},
        "stove": {"node": "n", "phases": "ab", "connection": "delta", "p_kw": 8, "q_kvar": 2},
    }
    proved(transformers={"t": unit | CORE | {"further_windings": [half]}}, loads=loads)


@pytest.mark.parametrize("v_at", ["emf", "terminal"])
@pytest.mark.parametrize(
    ("keys", "phases"),
    [
        ({"phases": "b"}, "b"),
        ({"phases": "an"}, "a"),
        ({"phases": "ab", "z0_ohm": 0.3}, "a"),
        ({"phases": "ca", "connection": "delta"}, "a"),
        ({"connection": "delta"}, "a"),
        ({"connection": "floating_wye"}, "a"),
        ({"phases": "acbn"}, "a"),
    ],
)
def test_sources_of_any_phases(keys, phases, v_at):
    tones = [*TONES, {"order": 2, "percent": 1, "angle_deg": 40}]
    source = {"node": "s", "z_sc_ohm": 0.2, "angle_deg": 25, "harmonics": tones, "v_at": v_at}
    loads = {"z": {"node": "s", "phases": phases, "p_kw": 4, "q_kvar": 1}}
    if len(poles := keys.get("phases", "abc").strip("n")) > 1:
        loads["across"] = loads["z"] | {"phases": poles[:2], "connection": "delta"}
    proved(sources={"grid": source | keys}, loads=loads)


@pytest.mark.parametrize("keys", [{}, {"series_share": 0.3, "q_kvar": -4}, {"scale": 0}])
def test_a_floating_star_point_of_a_load(keys):
    proved(loads={"z": LOAD | {"node": "s", "connection": "floating_wye"} | keys})


@pytest.mark.parametrize("keys", [{"x_ohm": 0.4}, {"c_uf": 5e3, "r_ohm": 0.01, "l_mh": 0.1}])
def test_a_series_capacitor(keys):
    proved(series_capacitors={"c": {"from": "s", "to": "n"} | keys}, loads={"z": LOAD})


@pytest.mark.parametrize(
    "keys", [{"slip": 0.03}, {"slip": -0.02, "xr_pu": 0, "phases": "acb", "v_rated_kv": 0.38}]
)
def test_an_induction_machine_at_a_given_slip(keys):
    proved(induction_machines={"m": MOTOR | keys}, loads={"z": LOAD | {"node": "s"}})


@pytest.mark.parametrize("p_kw", [25, -20])
def test_an_induction_machine_at_a_given_power(p_kw):
    """The solver's harmonics take the slip at rated voltage, so only the fundamental is exact."""
    data = small(
        induction_machines={"m": MOTOR | {"p_kw": p_kw}}, loads={"z": LOAD | {"node": "s"}}
    )
    result = hpfkernel.validate(Case.from_dict(data))
    assert result.passed and "steady speed" in result.notes[0]
    assert result.by_order.current_pu[1] < 1e-8 and result.worst.current_pu < 1e-6


def test_a_series_capacitor_can_make_a_machine_excite_itself():
    """Below the rotor's speed its resistance is negative. The modes are the loop's Z(s) = 0."""
    ohm, s = 3 * 230**2 / 30e3, np.polynomial.Polynomial([0, 1])  # s in units of the fundamental
    slipping = s - 0.97j
    rotor, whole = 0.03 + 0.1 * slipping, 0.03 + 3.6 * slipping
    for x_pu, grows in ((0.1, True), (0.001, False)):
        loop = (x_pu + s * (0.02 + 0.1 * s)) * whole + 3.5 * s**2 * rotor
        data = small(
            sources={"grid": {"node": "s", "z_sc_ohm": 0}},
            series_capacitors={"c": {"from": "s", "to": "n", "x_ohm": x_pu * ohm}},
            induction_machines={"m": MOTOR | {"node": "n", "slip": 0.03}},
        )
        rate = hpfkernel.solve(Case.from_dict(data), stability=True).growth_rate
        assert rate == pytest.approx(OMEGA * loop.roots().real.max()) and (rate > 0) == grows


OVERHEAD = {"r1_ohm_per_km": 0.08, "r0_ohm_per_km": 0.3, "l1_mh_per_km": 1.2, "l0_mh_per_km": 3.6}
OVERHEAD |= {"c1_nf_per_km": 9.5, "c0_nf_per_km": 6, "g1_us_per_km": 0.05, "g0_us_per_km": 0.02}


def long_line(kind, km):
    tones = [*TONES, {"order": 21, "percent": 1}, {"order": 25, "percent": 1}]
    return small(
        h_max=25,
        sources={"grid": GRID | {"harmonics": tones}},
        line_types={"own": kind},
        lines={"l": line("own", length_m=1e3 * km)},
        loads={"z": LOAD | {"p_kw": 0.2, "q_kvar": 0.05}},
    )


@pytest.mark.parametrize(("distributed", "km"), [(False, 30), (True, 0.1), (True, 30), (True, 400)])
def test_a_long_line(distributed, km):
    data = long_line(OVERHEAD | {"distributed": distributed}, km)
    assert_proved(data, h_max=25, volts=1e-9)


def test_a_long_line_over_earth():
    earth = {"r_ohm_per_km": 0.0493, "l_mh_per_km": 1.367}  # Carson's, at 50 Hz and 100 ohm m
    kind = OVERHEAD | {"l0_mh_per_km": 5.3, "distributed": True, "earth_return": earth}
    case = Case.from_dict(long_line(kind, 40))
    result = hpfkernel.validate(case)
    assert result.passed and "ladders" in result.notes[0]
    assert abs(hpfkernel.solve(with_ladders(case)).voltage - result.simulation.voltage).max() < 1e-6


NEGATIVE = BARE | {"allow_negative": True, "c_nf_per_km": (9 * np.eye(3) - 4).tolist()}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"sources": {"grid": GRID | {"z2_ohm": 3}}}, "sources.grid: .* Z2 other than Z1"),
        ({"sources": {"grid": GRID | {"r2_over_x2": 1}}}, "Z2 other than Z1"),
        (
            {"sources": {"grid": GRID | {"r_fundamental_ohm": 0, "x_fundamental_ohm": 1}}},
            "x_fundamental_ohm",
        ),
        ({"line_types": {"bare": NEGATIVE}, "lines": {"l": line()}}, "negative .* c_nf_per_km"),
        (
            three_windings("Dyn5", {"vector_group": "d0", "x_percent": [30, 1]}),
            "transformers.t: .* negative resistance or inductance",
        ),
    ],
)
def test_what_no_circuit_represents_is_refused_by_name(sections, words):
    with pytest.raises(InputError, match=words):
        hpfkernel.validate(Case.from_dict(small(**sections)))


def test_a_negative_leakage_needs_consent_and_has_no_circuit():
    unit = UNIT | {"vector_group": "Dyn5", "x_percent": -4}
    with pytest.raises(InputError, match=r"x_percent is negative; .* allow_negative"):
        Case.from_dict(small(transformers={"t": unit}))
    with pytest.raises(InputError, match="negative resistance or inductance"):
        proved(transformers={"t": unit | {"allow_negative": True}})


def test_z2_that_equals_z1_is_no_obstacle():
    proved(sources={"grid": GRID | {"z2_ohm": 4, "r2_over_x2": 0.1}})
