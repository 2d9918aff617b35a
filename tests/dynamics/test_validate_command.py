"""`hpf validate` and its verdicts; what the time domain refuses."""

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from dynamics_cases import example, follower, line, small
from grids import CONFIGS

import hpfkernel
from hpfkernel import Case, InputError
from hpfkernel.analyses import validation
from hpfkernel.case import PeriodicModel
from hpfkernel.dynamics import check_stability_support, support
from hpfkernel.dynamics.simulation import NoSteadyState
from sweep.cli import main

LOAD = {"node": "s", "p_kw": 5, "q_kvar": 1}
UNIT = {"from": "s", "to": "n", "s_kva": 250, "v_from_kv": 0.4, "v_to_kv": 0.4}
UNIT |= {"r_percent": 1, "x_percent": 4, "vector_group": "Dyn11"}


def hpf_validate(*arguments):
    return CliRunner().invoke(main, ["validate", *map(str, arguments)], catch_exceptions=False)


def saved(data, folder):
    path = folder / "case.yaml"
    path.write_text(yaml.safe_dump(Case.from_dict(data).to_dict()))
    return path


def test_it_reports_each_order_and_passes():
    result = hpf_validate(
        CONFIGS / "single_follower.yaml", "--h-max", 49, "--voltage-tolerance=1e-9"
    )
    assert result.exit_code == 0 and result.stderr == ""
    rows = {row.split()[0]: row.split()[1:] for row in result.stdout.splitlines() if row}
    assert {"1", "5", "25", "worst"} <= rows.keys() and "29" not in rows
    assert max(map(float, rows["worst"])) < 1e-4


@pytest.mark.parametrize("quantity", ["voltage", "current", "angle"])
def test_past_a_tolerance_it_exits_4_and_names_the_place(quantity):
    result = hpf_validate(CONFIGS / "single_follower.yaml", f"--{quantity}-tolerance", 1e-8)
    assert result.exit_code == 4
    assert "differs by" in result.stderr and "--h-max" in result.stderr
    assert "agrees" not in result.stdout


def test_an_unstable_case_exits_4():
    result = hpf_validate(CONFIGS / "weak_grid.yaml")
    assert result.exit_code == 4 and "unstable" in result.stderr


def test_an_unsolved_case_exits_3(tmp_path):
    result = hpf_validate(saved(small(followers={"f": follower(p_kw=-5000)}), tmp_path))
    assert result.exit_code == 3 and "not solved" in result.stderr


@pytest.mark.parametrize(
    "option", ["--h-max=0", "--voltage-tolerance=nan", "--angle-tolerance=0", "--base-kva=inf"]
)
def test_bad_options_exit_2(option):
    assert hpf_validate(CONFIGS / "single_former.yaml", option).exit_code == 2


def test_a_wrong_solution_is_caught(monkeypatch):
    def solve_with_another_filter(case):
        return hpfkernel.solve(case.with_values({"converter_types.lcl60.stages.2.l_mh": 0.4}))

    monkeypatch.setattr(validation, "solve", solve_with_another_filter)
    result = hpfkernel.validate(example("single_follower"))
    assert result.outcome == "differs" and "the current of" in result.reason


def test_a_simulation_that_does_not_settle_is_no_pass(monkeypatch):
    def restless(case):
        raise NoSteadyState("it still moves")

    monkeypatch.setattr(validation, "simulate", restless)
    result = hpfkernel.validate(example("single_former"))
    assert (result.outcome, result.passed) == ("unsettled", False)
    assert "still moves" in repr(result) and "still moves" in result._repr_html_()


def test_every_element_without_a_circuit_is_named():
    loads = {
        "power": LOAD | {"model": "power"},
        "emitter": LOAD | {"spectrum": "drive"},
        "open": LOAD | {"harmonic_admittance": False},
        "generator": LOAD | {"p_kw": -5},
        "leading": LOAD | {"q_kvar": -1, "leading_as": "inductor"},
        "motor": LOAD | {"motor_x_pu": 0.2},
    }
    harmless = {
        "off": LOAD | {"model": "power", "in_service": False},
        "idle": LOAD | {"model": "power", "scale": 0},
    }
    hardware = PeriodicModel(a=-np.eye(3), b=np.eye(3), c=np.eye(3))
    case = Case.from_dict(
        small(
            loads=loads | harmless,
            spectra={"drive": [{"order": 5, "percent": 20}]},
            norton_types={"lamp": {"table": [{"order": 3, "i_a": 1}]}},
            nortons={"lamps": {"node": "s", "type": "lamp"}},
            transformers={"t": UNIT | {"constant_x_over_r": True}},
            converter_types={
                "own": {"legs": 3, "stages": [{"l_mh": 1, "k_fb": 1}], "hardware": hardware}
            },
            followers={"f": follower("own")},
        )
    )
    expected = {f"loads.{name}" for name in loads}
    expected |= {"nortons.lamps", "transformers.t", "followers.f"}
    for check in (hpfkernel.validate, check_stability_support):
        with pytest.raises(InputError) as raised:
            check(case)
        assert {fault.key for fault in raised.value.faults} == expected


def test_a_key_that_the_time_domain_does_not_know_is_refused(monkeypatch):
    monkeypatch.setitem(support._KEYS, "Source", "z_sc_ohm r_over_x")
    with pytest.raises(InputError, match=r"sources\.grid: .* the key harmonics"):
        check_stability_support(Case.from_dict(small()))


def test_a_swept_value_without_a_circuit_gets_a_stand_in():
    solver = hpfkernel.BatchSolver(Case.from_dict(small(loads={"z": LOAD})), stability=True)
    batch = solver.solve({"loads.z.p_kw": np.array([5.0, -5.0])})
    assert batch.status.tolist() == [1, 1] and (batch.growth_rate < 0).all()
    assert any("loads.z" in assumption for assumption in solver.assumptions)


def test_a_transformer_under_dc_is_refused(tmp_path):
    data = small(transformers={"t": UNIT}, followers={"f": follower(node="n")})
    data["sources"]["grid"]["harmonics"] = [{"order": 2, "percent": 2, "sequence": "positive"}]
    result = hpf_validate(saved(data, tmp_path))
    assert result.exit_code == 2 and "transformers.t" in result.stderr


@pytest.mark.parametrize(
    ("kind", "count", "what"), [("bare", 1001, "conductors"), ("UG1", 600, "states")]
)
def test_a_grid_past_the_limits_is_refused(kind, count, what):
    lines = {f"l{index}": line(kind, to=f"n{index}") for index in range(count)}
    with pytest.raises(InputError, match=f"{what}.*at most 3,000"):
        check_stability_support(Case.from_dict(small(lines=lines)))
