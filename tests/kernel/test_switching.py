"""Devices switched on and off within a batch give what single solves give, on one network."""

from dataclasses import fields

import numpy as np
import pytest
from grids import CONFIGS

import hpfkernel
from hpfkernel.network.assembly import Network


def mixed():
    """Two converter types, one of them unstable alone, and every form of stamp."""
    keys = hpfkernel.load_case(CONFIGS / "village.yaml").to_dict() | {"h_max": 9}
    keys["converter_types"]["shaky"] = keys["converter_types"]["lcl60"]
    keys["followers"]["shed"] = {"node": "square", "type": "shaky", "p_kw": 10, "in_service": False}
    keys["generators"] = {"mill": {"node": "farm", "p_kw": 20, "v_pu": 0.99, "model": "power"}}
    case = hpfkernel.Case.from_dict(keys)
    return case.with_values({"converter_types.shaky.stages.0.k_fb": 0.05})


def street():
    return hpfkernel.load_case(CONFIGS / "street.yaml").with_values({"h_max": 7})


def compare(case, values, monkeypatch):
    """Returns the batch, and how many networks it took."""
    built, build = [], Network.__init__
    monkeypatch.setattr(Network, "__init__", lambda *args: built.append(build(*args)))
    batch = hpfkernel.BatchSolver(case).solve(values)
    networks = len(built)
    for index in range(len(batch.status)):
        alone = hpfkernel.solve(case.with_values({p: c[index] for p, c in values.items()}))
        assert batch.status[index] == alone.status
        for name in {field.name for field in fields(batch)} - {"reason", "iterations", "residual"}:
            if getattr(batch, name) is not None:
                found, expected = getattr(batch, name)[index], getattr(alone, name)
                np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-4, err_msg=name)
        for place, device in enumerate(alone.case.devices.values()):
            assert device.in_service or not np.nansum(abs(batch.current[index, place]))
    return batch, networks


@pytest.mark.parametrize("make", [mixed, street])
def test_switched_devices_equal_single_solves(make, monkeypatch):
    case, random = make(), np.random.default_rng(0)
    paths = [f"{kind}s.{n}.in_service" for n, kind in case.device_kinds.items() if kind != "source"]
    values = {path: np.r_[False, True, random.random(6) < 0.5] for path in paths}
    values["loads.*.scale"] = np.linspace(0.5, 1, 8)
    batch, networks = compare(case, values, monkeypatch)
    assert networks == 1 and (batch.status == 1).all()
    assert np.isnan(batch.loop_growth_rate[0]) and len(set(batch.loop_growth_rate[1:])) > 1


def test_a_part_that_loses_its_ground_is_solved_as_alone(monkeypatch):
    keys = hpfkernel.load_case(CONFIGS / "village.yaml").to_dict() | {"h_max": 3}
    keys["transformers"]["station"]["vector_group"] = "Dd0"
    keys["loads"] = {n: {"node": "farm", "phases": n, "p_kw": 2} for n in "ab"}
    keys["line_types"]["main"] |= {"c1_nf_per_km": 0, "c0_nf_per_km": 0}
    values = {f"loads.{n}.in_service": np.array([False, n == "a", True]) for n in "ab"}
    batch, _ = compare(hpfkernel.Case.from_dict(keys), values, monkeypatch)
    assert (batch.status == 1).all()


def test_rectifiers_see_which_devices_are_in_service(monkeypatch):
    keys = hpfkernel.load_case(CONFIGS / "village.yaml").to_dict() | {"h_max": 7}
    keys["rectifiers"] = {"drive": {"node": "farm", "l_mh": 2, "c_uf": 1000, "r_dc_ohm": 30}}
    paths = "shunts.bank.in_service", "loads.houses.in_service"
    compare(hpfkernel.Case.from_dict(keys), dict.fromkeys(paths, np.arange(2) > 0), monkeypatch)
