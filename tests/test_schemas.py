"""The JSON Schemas take what the readers take, and refuse the usual mistakes."""

import json
import re
from typing import get_args

import pytest
import yaml
from click.testing import CliRunner
from grids import CONFIGS, ROOT
from jsonschema import Draft7Validator
from schema_helpers import complaints

import hpfkernel
import sweep
from hpfkernel.case import writing
from hpfkernel.files.json_schema import is_model
from sweep.analysis.limits import STANDARDS, Limits, load_limits
from sweep.cli import main
from sweep.cli.schema import KINDS
from sweep.schemas import schema_of
from sweep.study import loading
from sweep.study.search import SearchKeys
from sweep.study.storage import Storage

READERS = {"case": hpfkernel.load_case, "study": sweep.load_study, "limits": load_limits}
MODELS = {
    "case": [hpfkernel.Case],
    "limits": [Limits],
    "study": [
        loading.Outline,
        *loading.KINDS.values(),
        Storage,
        SearchKeys,
        hpfkernel.Case,
        Limits,
    ],
}


def kind_of(text):
    """None for the description of a cluster."""
    keys = yaml.safe_load(text)
    if {"case", "axes"} & {*keys}:
        return "study"
    if {*keys} & ({*Limits.model_fields} - {"name", "h_max"}):
        return "limits"
    return "case" if {*keys} & {*hpfkernel.Case.model_fields, "extends"} - {"name"} else None


def models_in(annotation):
    if is_model(annotation):
        yield annotation
        parts = [info.annotation for info in annotation.model_fields.values()]
    else:
        parts = get_args(annotation)
    for part in parts:
        yield from models_in(part)


@pytest.mark.parametrize("kind", KINDS)
def test_the_published_schema_is_the_one_that_the_command_prints(kind):
    printed = json.loads(CliRunner().invoke(main, ["schema", kind]).stdout)
    Draft7Validator.check_schema(printed)
    published = json.loads((ROOT / f"docs/schemas/{kind}.json").read_text("utf-8"))
    assert published == printed, f"run  hpf schema {kind} > docs/schemas/{kind}.json"


@pytest.mark.parametrize("kind", KINDS)
def test_the_keys_are_those_of_the_readers_and_each_is_described(kind):
    definitions = schema_of(kind)["definitions"]
    for model in {model for top in MODELS[kind] for model in models_in(top)}:
        fields, own = model.model_fields, definitions[model.__name__]
        keys = {*fields, *(info.alias for info in fields.values() if info.alias)}
        keys |= {"extends"} if model in (hpfkernel.Case, Limits) else set()
        assert (own["properties"].keys(), own["additionalProperties"]) == (keys, False), model
    for name, own in definitions.items():
        assert [key for key, each in own["properties"].items() if not each["description"]] == [], (
            name
        )


UNITS = {
    "ohm_per_km": "ohm/km", "mh_per_km": "mH/km", "nf_per_km": "nF/km", "us_per_km": "uS/km",
    "ohm": "ohm", "siemens": "S", "mh": "mH", "uf": "uF", "kw": "kW", "kvar": "kvar", "kva": "kVA",
    "mva": "MVA", "kv": "kV", "v": "V", "a": "A", "hz": "Hz", "khz": "kHz", "s": "s", "m": "m",
    "deg": "degrees", "percent": "percent", "min": "minutes",
}  # fmt: skip


def test_a_description_gives_the_unit_that_its_key_names():
    for own in schema_of("study")["definitions"].values():
        for key, each in own["properties"].items():
            unit = next((unit for end, unit in UNITS.items() if key.endswith(f"_{end}")), None)
            assert unit is None or re.search(rf"\b{unit}\b", each["description"]), key


def test_the_examples_and_standards_and_the_files_in_the_docs_are_valid():
    files = [*CONFIGS.glob("*.yaml"), *STANDARDS.glob("*.yaml")]
    texts = [path.read_text("utf-8") for path in files]
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        texts += re.findall(
            r"^```yaml\n(# \S+\.yaml\n.*?)^```$", page.read_text("utf-8"), re.M | re.S
        )
    checked = [(kind, text) for text in texts if (kind := kind_of(text))]
    assert len(checked) > len(files) + 20
    for kind, text in checked:
        assert complaints(kind, text) == [], text[:200]


def test_each_example_names_its_schema_in_the_checkout_and_in_a_copy(tmp_path):
    assert CliRunner().invoke(main, ["examples", str(tmp_path)]).exit_code == 0
    for path in (*CONFIGS.glob("*.yaml"), *tmp_path.glob("*.yaml")):
        if kind := kind_of(text := path.read_text("utf-8")):
            named = re.match(r"# yaml-language-server: \$schema=(\S+)\n", text)
            assert named, path
            assert json.loads((path.parent / named[1]).read_bytes())["title"].endswith(kind)


@pytest.mark.parametrize("name", ["centre_tap", "four_wire"])
def test_imported_cases_are_valid_with_and_without_tables(name, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MAX_ROWS_INLINE", 0)
    imported = hpfkernel.import_opendss(ROOT / f"tests/feeders/circuits/agreeing/{name}.dss")
    for tables in (False, True):
        *_, path = imported.save(tmp_path / "case.yaml", tables=tables, overwrite=True)
        assert complaints("case", path.read_text("utf-8")) == []
    assert list(tmp_path.glob("*.csv"))


GRID = """
v_ln_v: 230
line_types: {cable: {r1_ohm_per_km: 0.8, l1_mh_per_km: 0.3}}
lines: {feeder: {from: 1, to: 2, type: cable, length_m: 100}}
sources: {grid: {node: 1, z_sc_ohm: 0.02}}
"""
MORE = "extends: grid.yaml\n"
SHEET = "datasheet: {s_kva: 5, v_ln_v: 230, switching_khz: 20}"
STUDY = "case: grid.yaml\n"
LENGTH = "set: lines.feeder.length_m"
DRAW = STUDY + "axes: {x: {samples: 4, draw: {y: {" + LENGTH + ", %s}}}}"
PLACE = (
    "case: {extends: grid.yaml, loads: {a: {node: 2, p_kw: 1}, b: {node: 2, p_kw: 1}}}\n"
    "axes: {x: {place: loads.a, %s}}"
)
SEARCH = STUDY + "search: {" + LENGTH + ", within: 1, %s}"

SOUND = {
    "case": [
        GRID + "nodes: [1, 2]\nsolver:\nloads:",
        GRID + "nodes: {1: , 2: {x: 1e-3, y: '2'}}",
        GRID + "loads: loads.csv",
        GRID + "loads: {file: loads.csv, decimal: point}",
        GRID + "loads: {file: {node: 2, p_kw: 1, model: Power, in_service: 'no'}}",
        GRID + "loads: {a: {node: 2, p_kw: 1, phases: [a, g], pf: null}}",
        GRID + "spectra: {a: rows.csv, b: {file: rows.csv}, c: [{order: 5, percent: 3}], d: }",
        GRID + "switches: {s: {from_node: 2, to_node: 3, phases: AB}}",
        GRID + "connection_points: {p: {node: 2, devices: house}}\nloads: loads.csv",
        GRID + f"converter_types: {{c: {{{SHEET}, dc_link: {{v_dc_v: 420}}, pll: null}}}}",
        GRID + f"converter_types: {{c: {{{SHEET}, emission: rows.csv}}}}",
        GRID + "converter_types: {c: {legs: 3, stages: [{l_mh: [1, 2, 3], k_fb: [1, 2]}]}}",
        GRID + "converter_types: {c: {legs: 3, stages: [{l_mh: 1}], control: "
        "{f: [[1, 0], [0, 1]], a: null}}}",
        MORE + "lines: {feeder: {length_m: 5}}\nsources: {grid: {harmonics: rows.csv}}",
    ],
    "study": [
        STUDY + "axes:\nstore:",
        STUDY + "store: {variables: voltage, nodes: 2, harmonics: 5}",
        STUDY + "axes: {x: {scenarios: {a: , b: {lines: {feeder: {length_m: 5}}}}}}",
        STUDY + "axes: {x: {outages: lines.*}}",
        STUDY + "axes: {x: {table: loads.csv, columns: {p_kw: lines.feeder.length_m}}}",
        DRAW % "beta: [1, 2, 5, 9]",
        DRAW % "choice: [5, 9]",
        DRAW % "choice: {values: [5, 9], weights: [1, 2]}",
        PLACE % "count: 1",
        PLACE % "share: {linspace: [0, 1, 2]}",
        SEARCH % "between: [1, 9], limits: none",
        SEARCH % "between: [1, 9], limits: {extends: ieee519, thd_percent: 3}",
    ],
    "limits": [
        "extends: EN 50160",
        "harmonics_percent: {5: 4, '7': 3}",
        "equipment: {k_factor: {t1: 9}, neutral_current_a: 100}",
        "thd_percent: 8\nstatistics: {also: [{criteria: [thd, h5], share_percent: 99}]}",
    ],
}
MISTAKEN = {
    "case": [
        GRID + "load: {}",
        GRID + "h_max: 2.5",
        GRID.replace("length_m", "length"),
        GRID.replace("100", "-100"),
        GRID.replace("100", "long"),
        GRID.replace("100", "true"),
        GRID.replace("from: 1, ", ""),
        GRID + "loads: [{node: 2, p_kw: 1}]",
        GRID + "loads: {a: {p_kw: 1}}",
        GRID + "loads: {a: {node: 2, p_kw: 1, pf: 1.2}}",
        GRID + "loads: {a: {node: 2, p_kw: 1, phases: xyz}}",
        GRID + "loads: {a: {node: 2, p_kw: 1, connection: star}}",
        GRID + "loads: {a: {node: 2, p_kw: 1, in_service: maybe}}",
        GRID + "loads: {file: loads.csv, page: 1}",
        GRID + "spectra: {a: {order: 5, percent: 3}}",
        GRID + "converter_types: types.csv",
        GRID + "converter_types: {c: {stages: [{l_mh: 1, k_fb: 1}]}}",
        GRID + "converter_types: {c: {legs: 3, stages: [{l_mh: 1, c_uf: 1}]}}",
        GRID + "converter_types: {c: {legs: 3, stages: [{l_mh: 1, k_fb: 1}], pll: {}}}",
        GRID + "converter_types: {c: {datasheet: {s_kva: 5, v_ln_v: 230}}}",
        MORE + "lines: {feeder: {lenght_m: 5}}",
        MORE + "sources: {grid: {harmonics: [{order: 5}]}}",
    ],
    "study": [
        "axes: {}",
        STUDY + "axis: {}",
        "case: {extends: grid.yaml, h_max: 0}",
        STUDY + "axes: {x: [1, 2]}",
        STUDY + "axes: {x: {values: [1, 2]}}",
        STUDY + f"axes: {{x: {{{LENGTH}, value: [1, 2]}}}}",
        STUDY + f"axes: {{x: {{{LENGTH}, linspace: [1, 2]}}}}",
        STUDY + "store: {variables: [voltages]}",
        DRAW % "normal: [1, 2, 3]",
        DRAW % "normal: {mean: 1, std: -1}",
        PLACE % "share: {linear: [0, 1, 2]}",
        SEARCH % "between: [9]",
        SEARCH % "between: [1, 9], limits: {thd: 3}",
    ],
    "limits": [
        "thd: 8",
        "thd_percent: 800",
        "vuf_percent: 2\nthd_percent:",
        "extends: en5016",
        "harmonics_percent: {h5: 4}",
        "tdd_percent: 5",
        "levels: [{up_to_kv: -1, thd_percent: 8}]",
        "thd_percent: 8\nstatistics: {also: [{criteria: [thdv], share_percent: 99}]}",
    ],
}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "grid.yaml").write_text(GRID)
    (tmp_path / "loads.csv").write_text("name,node,p_kw\nhouse,2,3\n")
    (tmp_path / "rows.csv").write_text("order,percent\n5,3\n")
    return tmp_path / "file.yaml"


@pytest.mark.parametrize("kind", KINDS)
def test_schema_and_reader_take_the_short_forms(kind, file):
    for text in SOUND[kind]:
        file.write_text(text)
        READERS[kind](file)
        assert complaints(kind, text) == [], text


@pytest.mark.parametrize("kind", KINDS)
def test_schema_and_reader_refuse_mistakes(kind, file):
    for text in MISTAKEN[kind]:
        file.write_text(text)
        with pytest.raises(hpfkernel.InputError):
            READERS[kind](file)
        assert complaints(kind, text), text
