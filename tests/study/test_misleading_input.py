"""Hints, commas and units that could lead a user to a wrong number."""

import pytest
import yaml
from study_helpers import P15, all_values, load_text, message_of, study_of

from hpfkernel import load_case
from hpfkernel.files import nearest, read_document, yaml_tree


@pytest.mark.parametrize(
    ("given", "known", "hint"),
    [
        ("x_over_r", "r_over_x node", "'r_over_x' looks alike, but is the inverse"),
        ("motor_r_over_x", "motor_x_over_r motor_x_pu", "is the inverse"),
        ("x1_ohm_per_km", "r1_ohm_per_km", "resistance, not positive-sequence reactance"),
        ("r2_ohm_per_km", "r1_ohm_per_km", "resistance, not negative-sequence resistance"),
        ("s_sc_mva", "z_sc_ohm", "is impedance, not apparent power"),
        ("uk_percent", "x_percent", "is reactance, not short-circuit impedance"),
        ("tdd", "thd vuf", "is total harmonic distortion, not total demand distortion"),
        ("TDD_percent", "thd_percent", "not total demand distortion"),
        ("i11", "h11", "is order 11 of the voltage, not order 11 of the current"),
        ("v_ln_kv", "v_ll_kv", "is line to line, not line to neutral"),
        ("v_ln_kv", "v_ll_kv v_ln_v", "'v_ln_v'? It is in V, not kV: convert the value"),
        ("length_km", "length_m", "It is in m, not km"),
        ("p_mw", "p_kw", "It is in kW, not MW"),
        ("q_kw", "p_kw q_kvar", "'q_kvar'? It is in kvar, not kW"),
        ("c1_uf_per_km", "c1_nf_per_km", "It is in nF/km, not uF/km"),
        ("angle_rad", "angle_deg", "It is in deg, not rad"),
        ("r_pu", "r_ohm r_percent x_pu", "looks alike, but is reactance, not resistance"),
        ("no_load_loss_kw", "load_loss_kw", "Check that it means the same"),
        ("neutral_voltage", "nominal_voltage", "Check that it means the same"),
    ],
)
def test_a_hint_that_changes_the_meaning_says_so(given, known, hint):
    found = nearest(given, known.split())
    assert hint in found
    assert not found.endswith("?")


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        *(("hmax", "h_max"), ("pkw", "p_kw"), ("thd_precent", "thd_percent"), ("N199", "N19")),
        *(("bus_b", "bus_c"), ("feeder_a", "feeder_s"), ("r1_ohm_per_kn", "r1_ohm_per_km")),
    ],
)
def test_a_slip_of_the_keys_gets_a_plain_hint(given, meant):
    assert nearest(given, [meant, "x1_ohm_per_km"]) == f"; did you mean {meant!r}?"


def test_a_slip_between_two_quantities_offers_both():
    assert nearest("ttd", ["thd", "tdd"]) == "; did you mean 'thd' or 'tdd'?"


def document(tmp_path, value):
    (tmp_path / "f.yaml").write_text(f"name: Süd\nkey: {value}\n", "utf-8")
    return read_document(tmp_path / "f.yaml")


@pytest.fixture(params=[yaml_tree._LOADER, yaml.BaseLoader])
def either_parser(request, monkeypatch):
    monkeypatch.setattr(yaml_tree, "_LOADER", request.param)


@pytest.mark.parametrize(
    ("value", "number"),
    [
        ("[500, 1,000]", "1,000"),
        ("[0,5, 1,25]", "0,5"),
        ("[-0,5, 1]", "-0,5"),
        ("[1, 2,5e-3]", "2,5e-3"),
        ("[1, 1,200,300.5]", "1,200,300.5"),
        ("[1, 1.200,5]", "1.200,5"),
        ("[500,1,000]", "500,1,000"),
        ("[0,05]", "0,05"),
        ("[[1, 0,1], [2, 3]]", "0,1"),
        ("{p_kw: 1,5, q_kvar: 2}", "1,5"),
        ("{5: 1,5, 7: 3}", "1,5"),
        ("{loads.*.p_kw: 1,000,000}", "1,000"),
    ],
)
def test_a_comma_that_may_be_part_of_a_number_is_refused(value, number, tmp_path, either_parser):
    fault = document(tmp_path, value).faults[0]
    assert (fault.line, fault.message.split()[0]) == (2, repr(number))


@pytest.mark.parametrize(
    "value",
    [
        *("[1,2,3]", "[0,5]", "[100,200,500]", "[1,2,3, 4,5]", "[0.5,1, 2]", "[[1,2], [3,4]]"),
        *("[007,008]", "[a,b, c]", "['1','000', 2]", "[1,\n 2,\n 3]", "{5: 4,7: 3}", "{1,2}"),
    ],
)
def test_plain_lists_stay_lists(value, tmp_path, either_parser):
    read = document(tmp_path, value)
    assert not read.faults
    assert len(read.data["key"]) == len(yaml.safe_load(value))


def test_a_study_with_an_ambiguous_list_does_not_run(tmp_path):
    text = f"axes: {{p: {{set: {P15}, values: [500, 1,000]}}}}"
    assert ":2: axes.p.values: '1,000' could be" in message_of(load_text, tmp_path, text)


@pytest.mark.parametrize("item", ["1,", "\n- 1", "\nk: 1", "\nk: {a: 1, b: 2}"])
def test_too_many_values_are_refused_before_parsing(item, monkeypatch):
    monkeypatch.setattr(yaml_tree, "MAX_VALUES", 100)
    assert yaml_tree.parse_yaml("a: 1 # " + "1," * 200, "f")[0] == {"a": "1"}
    monkeypatch.delattr(yaml, "parse")
    assert "values" in message_of(yaml_tree.parse_yaml, item * 101, "f")


def case_with(tmp_path, section, table):
    (tmp_path / "t.csv").write_text(table, "utf-8")
    grid = "v_ln_v: 230\nsources: {g: {node: A, z_sc_ohm: 0.1}}\n"
    (tmp_path / "c.yaml").write_text(grid + section)
    return load_case(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    "table",
    [
        "Harmonic,percent,angle_deg\n5,35,180\n7,0.5,0\n",
        "Drive test\nHarmonic order,Percent,angle_deg\n,%,°\n5,35%,180\n7,0.5 %,0\n",
        "h;percent;angle_deg\n[-];[% of I1];[deg]\n5;35,0%;180\n7;0,5%;0\n",
    ],
)
def test_a_spectrum_as_a_test_report_has_it(table, tmp_path):
    rows = case_with(tmp_path, "spectra: {s: t.csv}", table).spectra["s"]
    assert [(r.order, r.percent, r.angle_deg) for r in rows] == [(5, 35, 180), (7, 0.5, 0)]


def test_a_workbooks_percent_format_gives_what_it_shows(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ["Harmonic", "percent"], [5, 0.01234]:
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "t.xlsx")
    assert case_with(tmp_path, "spectra: {s: t.xlsx}", "").spectra["s"][0].percent == 1.234


def test_loads_with_units_and_phases_by_number(tmp_path):
    table = (
        "name,node,phases,p_kw,pf\nUnit,,-,KW,-\nx,A,L2,3,0.9\ny,A,l3-l1,4,1\nz,A,L1 L2 L3,5,1\n"
    )
    loads = case_with(tmp_path, "loads: t.csv", table).loads.values()
    assert [(load.phases, load.p_kw) for load in loads] == [("b", 3), ("ca", 4), ("abc", 5)]


@pytest.mark.parametrize(
    ("section", "table", "cause"),
    [
        (
            "loads",
            "name,node,p_kw\n,,MW\nx,A,3\n",
            ":2: column 'p_kw': is in 'MW', but must be in kW",
        ),
        ("loads", "name,node,p_kw\n,,kVA\nx,A,3\n", "is in 'kVA'"),
        ("loads", "name,node,p_kw,scale\n,,kW,%\nx,A,3,50\n", "must be a number without a unit"),
        ("loads", "name,node,p_kw,q_kvar\n,,kW,hp\nx,A,3,1\n", "is in 'hp'"),
        ("loads", "name,node,p_kw,scale\nx,A,3,50%\n", "is a percentage"),
        ("loads", "name,node,p_kw\nw,A,-\nx,A,3\n", ":2: column 'p_kw': must be a number"),
        ("loads", "name,node,p_kw\nx,A,kW\ny,A,3\n", ":2: column 'p_kw': must be a number"),
        ("loads", "name,node,p_kw\n,,kW\nx,A,3\ny,A,4\nTotal,,7\n", "totals"),
        ("loads", "name,node,p_kw\n,,kW\n", "no rows below its units"),
        ("shunts", "name,node,l_mh\n,,H\nx,A,3\n", "is in 'H', but must be in mH"),
        ("shunts", "name,node,r_ohm\n,,m\u2126\nx,A,3\n", "but must be in ohm"),
        ("spectra", "order,percent\n,p.u.\n5,0.35\n", "must be in %"),
        ("spectra", "order,percent\n5,35%\n7,0.12\n", ":3: column 'percent': '0.12' could be"),
        ("spectra", "order,Harmonic,percent\n5,7,1\n", "unknown column"),
    ],
)
def test_a_unit_that_contradicts_the_column_is_refused(section, table, cause, tmp_path):
    text = "spectra: {s: t.csv}" if section == "spectra" else f"{section}: t.csv"
    assert cause in message_of(case_with, tmp_path, text, table)


def series(tmp_path, table, use):
    (tmp_path / "t.csv").write_text(table)
    axis = {"table": "t.csv", "time": "t", "columns": {table.split("\n")[0][2:]: use}}
    return next(iter(all_values(study_of(tmp_path, time=axis)).values()))


def test_a_time_series_in_another_unit_needs_a_factor(tmp_path):
    rows = "2026-01-01,0.5\n2026-01-02,2\n"
    assert series(tmp_path, f"t,P\nyyyy-mm-dd,kW\n{rows}", P15) == [0.5, 2]
    for table in f"t,P\n,MW\n{rows}", f"t,P (MW)\n{rows}", f"t,pv_mw\n{rows}":
        for use in P15, {"set": P15, "factor": -1}:
            assert "must be in kW; give the column a `factor`" in message_of(
                series, tmp_path, table, use
            )
        assert series(tmp_path, table, {"set": P15, "factor": 1000}) == [500, 2000]


def test_a_time_series_of_percentages_and_phases(tmp_path):
    tone = "sources.substation.harmonics.0.percent"
    assert series(tmp_path, "t,fifth\n2026-01-01,3.5%\n", tone) == [3.5]
    assert series(tmp_path, "t,where\n2026-01-01,L2\n", "loads.z19.phases") == ["b"]


def test_rows_with_gaps_are_skipped_on_request_and_counted(tmp_path):
    rows = ["01:30,1", "02:00,", "02:30,#N/A", "02:00,4", "02:30,5"]  # the clocks go back
    (tmp_path / "t.csv").write_text("t,p\n" + "".join(f"2026-10-25 {row}\n" for row in rows))
    axis = {"table": "t.csv", "time": "t", "time_zone": "Europe/Zurich", "columns": {"p": P15}}
    assert ":3: column 'p': is empty; `skip_gaps: true`" in message_of(study_of, tmp_path, t=axis)
    study = study_of(tmp_path, t=axis | {"skip_gaps": True})
    assert all_values(study) == {P15: [1, 4, 5]}
    assert "01:30+02:00, 2026-10-25 02:00+01:00, 2026-10-25 02:30+01:00 (2 rows with" in repr(study)
