import json
import pickle
import tracemalloc

import numpy as np
import pytest
from study_helpers import (
    CONFIGS,
    LOADS,
    P15,
    all_values,
    benchmark,
    coordinate,
    faults_of,
    load_text,
    message_of,
    study_of,
)

import sweep
from hpfkernel import InputError

ORDER = "sources.substation.harmonics.0.order"
LAW = "converter_types.lcl60.reference"


def test_cases_are_the_product_of_the_axes_in_the_order_given():
    study = study_of(
        p={"set": P15, "values": [5, -5]},
        h_max={"set": "h_max", "values": [31, 11, 17]},
    )
    assert (study.dims, study.shape, study.size, study.h_max) == (("p", "h_max"), (2, 3), 6, 31)
    assert all_values(study) == {P15: [5, 5, 5, -5, -5, -5], "h_max": [31, 11, 17] * 2}
    dim, _, attributes = study.coordinates()["p"]
    assert (dim, attributes["units"], attributes["parameters"]) == ("p", "kW", [P15])


def test_a_study_without_axes_is_one_case(tmp_path):
    study = load_text(tmp_path, "axes:")
    assert (study.shape, study.size, study.h_max, study.values_at(())) == ((), 1, 25, {})


def test_wildcards_and_lists_set_every_match_also_at_a_default():
    study = study_of(s={"set": ["loads.*.scale", "followers.pq11.scale"], "values": [0.5]})
    paths = [*(f"loads.{name}.scale" for name in LOADS), "followers.pq11.scale"]
    assert all_values(study) == {path: [0.5] for path in paths}


@pytest.mark.parametrize(
    ("way", "arguments", "expected"),
    [
        ("linspace", [0, 0.4, 5], [0, 0.1, 0.2, 0.3, 0.4]),
        ("linspace", [0.3, -0.3, 7], [0.3, 0.2, 0.1, 0, -0.1, -0.2, -0.3]),
        ("linspace", [2, 2, 1], [2]),
        ("linspace", [1e-20, 3e-20, 2], [1e-20, 3e-20]),
        ("range", [2, 6], [2, 3, 4, 5]),
        ("range", [25, 10, -6], [25, 19, 13]),
        ("range", [1, 1.3, 0.1], [1, 1.1, 1.2]),  # numpy.arange would reach 1.3
        ("logspace", [-5, -2, 4], [1e-5, 1e-4, 1e-3, 1e-2]),
        ("geomspace", [-1, -8, 4], [-1, -2, -4, -8]),
    ],
)
def test_spaced_values_are_the_decimals_that_one_would_type(way, arguments, expected):
    assert coordinate(study_of(x={"set": P15, way: arguments}), "x").tolist() == expected


def test_values_take_the_kind_of_their_parameter(tmp_path):
    study = load_text(
        tmp_path,
        f"""
        axes:
          p: {{set: {P15}, values: [1e-3, 2]}}
          order: {{set: {ORDER}, linspace: [5, 7, 2]}}
          law: {{set: {LAW}, values: [taylor2, reciprocal]}}
          on: {{set: loads.z19.in_service, values: [true, no]}}
        """,
    )
    found = [coordinate(study, name) for name in study.dims]
    assert [values.dtype.kind for values in found] == ["f", "i", "O", "b"]
    expected = [[0.001, 2], [5, 7], ["taylor2", "reciprocal"], [True, False]]
    assert [values.tolist() for values in found] == expected


def test_python_sequences_serve_as_values():
    study = study_of(
        p={"set": P15, "values": np.array([1.5, 2])}, h={"set": "h_max", "values": range(3, 5)}
    )
    assert all_values(study) == {P15: [1.5, 1.5, 2, 2], "h_max": [3, 4, 3, 4]}


def test_a_value_out_of_bounds_is_left_to_spoil_its_own_case():
    assert study_of(pf={"set": "loads.z19.pf", "values": [0.9, 1.5]}).size == 2


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ({"set": "followers.pq15.p_kv", "values": [1]}, "did you mean 'p_kw'"),
        ({"set": "followers.pq15", "values": [1]}, "not a single value"),
        ({"set": P15, "linspase": [0, 1, 2]}, "did you mean 'linspace'"),
        ({"sets": P15, "values": [1]}, "did you mean 'set'"),
        ({"scenario": {"a": {}}}, "did you mean 'scenarios'"),
        ([1, 2], "key: value"),
        ({"set": P15}, "exactly one of"),
        ({"set": P15, "values": [1], "range": [0, 2]}, "not values and range"),
        ({"set": P15, "values": []}, "at least 1"),
        ({"set": P15, "values": [1, "1.0"]}, "1.0 comes twice"),
        ({"set": P15, "linspace": [1, 1, 3]}, "1.0 comes twice"),
        ({"set": P15, "values": ["nan"]}, "takes a number"),
        ({"set": P15, "values": [None]}, "has no value"),
        ({"set": P15, "values": [[1, 2]]}, "single value"),
        ({"set": P15, "linspace": [0, 1, 0.1]}, "for a step use range"),
        ({"set": P15, "linspace": [0, 1, 1]}, "count of 1"),
        ({"set": P15, "linspace": [0, 1]}, "[first, last, count]"),
        ({"set": P15, "linspace": [0, "inf", 3]}, "finite"),
        ({"set": P15, "linspace": [-1.7e308, 1.7e308, 3]}, "finite"),
        ({"set": P15, "linspace": [0, 1, 1e12]}, "limit for one axis"),
        ({"set": P15, "range": [0, 1e300, 1e-300]}, "limit for one axis"),
        ({"set": P15, "range": [0, 1, 0]}, "step of 0"),
        ({"set": P15, "range": [5, 1]}, "is empty"),
        ({"set": P15, "range": [0, 1, 11]}, "use linspace"),
        ({"set": P15, "logspace": [0.01, 1, 3]}, "use geomspace"),
        ({"set": P15, "logspace": [0.01, 0.05, 3]}, "use geomspace"),
        ({"set": P15, "logspace": [20, 50, 3]}, "use geomspace"),
        ({"set": P15, "geomspace": [0, 1, 3]}, "same sign"),
        ({"set": ORDER, "linspace": [2, 3, 3]}, "gives 2.5"),
        ({"set": ORDER, "values": [2.5]}, "whole number"),
        ({"set": ORDER, "values": [10**30]}, "too large"),
        ({"set": "h_max", "values": [11, 10**6]}, "h_max: must be less"),
        ({"set": LAW, "values": ["tailor2"]}, "did you mean 'taylor2'"),
        ({"set": "lines.*.type", "values": ["UG1", "UG33"]}, "did you mean 'UG3'"),
        ({"set": "loads.z19.node", "values": ["N2", "N222"]}, "did you mean 'N22'"),
        ({"set": LAW, "range": [0, 2]}, "takes words"),
        ({"set": [LAW, P15], "values": [1]}, "different kinds"),
    ],
)
def test_a_faulty_axis_is_refused_with_its_cause(axis, cause):
    assert cause in message_of(study_of, x=axis)


@pytest.mark.parametrize(
    "name", ["thd", "Node", "a/b", "a b", "..", "__x", "", "x" * 300, "failures"]
)
def test_an_axis_needs_a_name_that_the_store_can_hold(name):
    assert "name" in message_of(study_of, **{name: {"set": P15, "values": [1]}})


def test_every_name_in_the_dataset_is_reserved():
    from sweep.store.variables import VARIABLES
    from sweep.study.axis import RESERVED_NAMES

    used = {name for variable in VARIABLES.values() for name in (variable.name, *variable.dims)}
    # Released studies may use these, so they are refused only where the dataset has them.
    later = {"connection_point", "connection_current", "line_current_to", "neutral_voltage"}
    later |= {"line_end", "end_current", "neutral_current", "capacity", "binds", "binds_node"}
    later |= {"converter_loading", "converter_modulation"}
    later |= {"mode_growth_rate", "mode_frequency", "mode_device"}
    assert used - later <= RESERVED_NAMES


def test_the_name_of_an_optional_variable_is_refused_only_where_it_is_stored(tmp_path):
    text = "axes: {mode_frequency: {set: h_max, values: [5, 7]}}"
    assert "mode_frequency" in load_text(tmp_path, text).coordinates()
    assert "uses the name" in message_of(load_text, tmp_path, f"{text}\nstability: true")


def test_every_fault_is_reported_at_once_with_line_and_key(tmp_path):
    faults = faults_of(
        load_text,
        tmp_path,
        """
        axes:
          a: {set: loads.*.scale, values: [1, 2]}
          b: {set: loads.z20.scale, values: [1, 2]}
          A: {set: h_max, values: [5]}
          c:
            set: followers.pq15.p_kw
            values:
              - 1
              - much
          a: {set: h_max, values: [5]}
        stabilty: true
        store: {nodes: [N1, N115]}
        """,
    )
    assert [(fault.line, fault.key) for fault in faults] == [
        (4, "axes.b.set"),
        (5, "axes.A"),
        (10, "axes.c.values.1"),
        (11, "axes.a"),
        (12, "stabilty"),
        (13, "store.nodes.1"),
    ]
    assert {fault.file for fault in faults} == {str(tmp_path / "study.yaml")}
    assert faults[0].message == "sets loads.z20.scale, and so does axes.a.set"


def test_faults_of_the_case_come_with_those_of_the_study(tmp_path):
    (tmp_path / "grid.yaml").write_text(f"extends: {CONFIGS / 'cigre_lv.yaml'}\nh_mx: 3\n")
    (tmp_path / "s.yaml").write_text("case: grid.yaml\naxes: {x: {set: h_max, value: [1]}}\n")
    message = message_of(sweep.load_study, tmp_path / "s.yaml")
    assert "grid.yaml:2: h_mx" in message
    assert "s.yaml:2: axes.x.value" in message
    (tmp_path / "s.yaml").write_text("case: gird.yaml\n")
    assert "did you mean 'grid.yaml'" in message_of(sweep.load_study, tmp_path / "s.yaml")


def test_a_case_file_is_told_from_a_study():
    assert "a case, not a study" in message_of(sweep.load_study, CONFIGS / "cigre_lv.yaml")


def test_the_case_may_be_a_dict():
    assert sweep.Study.from_dict({"case": benchmark().to_dict()}).case == benchmark()
    faults = faults_of(sweep.Study.from_dict, {"case": {**benchmark().to_dict(), "h_max": 0}})
    assert [fault.key for fault in faults] == ["case.h_max"]


def test_a_hundred_million_cases_are_never_listed():
    axes = {name: {"set": f"loads.{name}.scale", "linspace": [0.01, 1, 100]} for name in LOADS}
    study_of(**axes)  # imports and schemas
    tracemalloc.start()
    study = study_of(**axes)
    study.coordinates(), study.to_dict(), repr(study), pickle.dumps(study)
    last = study.values_at(np.unravel_index([study.size - 2], study.shape))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert study.size == 10**8
    assert [values[0] for values in last.values()] == [1, 1, 1, 0.99]
    assert peak < 1e6


def test_an_absurd_product_is_refused():
    axes = {name: {"set": f"loads.{name}.scale", "linspace": [0, 1, 1000]} for name in LOADS}
    assert "1,000,000,000,000 cases" in message_of(study_of, **axes)


def test_the_description_changes_with_the_values_and_not_with_their_spelling():
    def described(**axis):
        return json.dumps(study_of(x={"set": P15, **axis}).to_dict())

    assert described(linspace=[0, 1, 3]) == described(values=["0", "5e-1", 1])
    assert described(range=[0, 500]) == described(values=list(range(500)))
    assert described(range=[0, 500]) != described(values=[0, 2, 1, *range(3, 500)])


def test_storage_is_checked_and_put_in_order(tmp_path):
    storage = load_text(
        tmp_path,
        """
        axes: {h_max: {set: h_max, values: [11, 31]}}
        store: {variables: [line_loss, thd, status], nodes: N15, harmonics: [31, 1], lines: [L2]}
        """,
    ).storage
    assert storage.variables == ("thd", "line_loss")
    assert (storage.nodes, storage.devices, storage.harmonics) == (("N15",), None, (1, 31))


@pytest.mark.parametrize(
    ("store", "cause"),
    [
        ({"variables": ["voltages"]}, "did you mean 'voltage'"),
        ({"variables": ["growth_rate"]}, "stability: true"),
        ({"devices": ["pq155"]}, "did you mean 'pq15'"),
        ({"nodes": ["N1", "N1"]}, "comes twice"),
        ({"nodes": []}, "at least 1"),
        ({"harmonics": [26]}, "above the largest h_max, 25"),
        ({"lines": ["L1"]}, "no effect"),
        ({"precision": "singel"}, "did you mean 'single'"),
    ],
)
def test_a_faulty_selection_is_refused(store, cause):
    assert cause in message_of(sweep.Study.from_dict, {"case": benchmark(), "store": store})


def test_summaries_keep_text_as_text():
    study = study_of(s={"scenarios": {"<b>x</b>": {P15: 1}, "\x1b[31m": {}}})
    assert "&lt;b&gt;x&lt;/b&gt;" in study._repr_html_()
    assert "2 cases" in repr(study)
    assert "\x1b" not in repr(study)


def test_a_case_within_a_study_may_name_tables(tmp_path):
    case = f"{{extends: {CONFIGS / 'cigre_lv.yaml'}, generators: pv.csv}}"
    (tmp_path / "study.yaml").write_text(f"case: {case}\naxes: {{h: {{set: h_max, values: [5]}}}}")
    (tmp_path / "pv.csv").write_text("name,node,p_kw\nroof,N3,7\n")
    assert sweep.load_study(tmp_path / "study.yaml").case.generators["roof"].p_kw == 7
    (tmp_path / "pv.csv").write_text("name,node,p_kw\nroof,N3,seven\n")
    with pytest.raises(InputError, match=r"pv\.csv.*2.*seven"):
        sweep.load_study(tmp_path / "study.yaml")
    (tmp_path / "pv.csv").unlink()
    with pytest.raises(InputError, match=r"study\.yaml.*case\.generators.*pv\.csv"):
        sweep.load_study(tmp_path / "study.yaml")
