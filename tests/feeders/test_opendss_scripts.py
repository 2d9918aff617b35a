"""Scripts as people write them, and the command that imports them."""

import json
import os

import pytest
from click.testing import CliRunner

pytest.importorskip("opendssdirect")

from feeder_helpers import GRID, imported, write_script

import hpfkernel
from hpfkernel import InputError
from sweep.cli import main

LOAD = "New Load.extra bus1=mv kv=11 kw=50"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_users_folder_stays_untouched_and_nothing_starts(tmp_path):
    project = tmp_path / "my project"
    (project / "model").mkdir(parents=True)
    (project / "shape.csv").write_text("1\n2\n")
    marker = project / "started"
    script = write_script(
        project / "model",
        f"""
        Set Editor="touch {marker}" DataPath="{project}" ShowExport=yes Log=yes QueryLog=yes
        New Loadshape.day npts=2 csvfile=shape.csv action=dblsave
        New Monitor.m Line.feed
        New Energymeter.m Line.feed
        New Generator.g bus1=mv kv=11 kw=10 debugtrace=yes
        Set DemandInterval=true DIVerbose=true TraceControl=yes Recorder=yes
        Solve
        Export Voltages "{project}/volts.csv"
        exp currents
        Show Voltages
        Plot Profile
        Save Circuit dir="{project}/saved"
        Dump Line.feed
        DOScmd touch "{marker}"
        FileEdit shape.csv
        AlignFile shape.csv
        Set DataPath="{project}/results"
        Solve mode=yearly number=100000000
        CloseDI""",
    )
    before, folder = contents(tmp_path), os.getcwd()  # noqa: PTH109
    result = hpfkernel.import_opendss(script)
    assert contents(tmp_path) == before
    assert os.getcwd() == folder  # noqa: PTH109
    assert result.mismatch_pu < 1e-5
    assert any("export, show, plot, save" in remark for remark in result.assumptions)


@pytest.mark.parametrize(
    "line",
    [
        r"Redirect ..\Common\LOADS.dss",
        r'redir "../common/loads"',
        "Redirect ({folder}/common/Loads.DSS)",
        "var @loads=../common/Loads.DSS\nRedirect @loads",
        "cd ../common\nRedirect loads.dss",
        'Set DataPath="{folder}/common"\nRedirect loads.dss',
        r"Compile ..\common\empty.dss" + "\nRedirect loads.dss",
        r"cd .." + "\n" + r"Redirect C:\Users\someone\grid\Common\Loads.dss",
    ],
)
def test_files_are_found_as_on_windows(line, tmp_path):
    for folder in ("common/data files", "model"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "common/empty.dss").write_text("")
    (tmp_path / "common/data files/Six.csv").write_bytes(b"\xef\xbb\xbf1,100,0\r\n5,17,30\r\n")
    (tmp_path / "common/data files/angles.csv").write_text("0\n30\n")
    (tmp_path / "common/Loads.DSS").write_text(
        r'New Spectrum.six numharm=2 csvfile="Data Files\six.CSV"' + "\n"
        r"~ angle=(file='data files\Angles.csv')" + f"\n{LOAD} spectrum=six"
    )
    case = imported(write_script(tmp_path / "model", line.format(folder=tmp_path))).case
    assert case.loads["extra"].spectrum == "six"
    assert [(row.percent, row.angle_deg) for row in case.spectra["six"]] == [(100, 0), (17, 30)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_line_ends_and_comments(encoding, tmp_path):
    text = GRID.format(hertz=60) + (
        "/* not this\nNew Load.hidden bus1=mv\n*/\n// nor this\n! Straße, me@home\n"
        f"\t{LOAD}  ! 20 °C\nmore pf=1\nLoad.extra.kW=(2 35 *)\nvar @q=9\nedit load.extra kvar=@q\n"
        "New Line.x bus1=mv bus2=süd\0\n\x1a"
    )
    (tmp_path / "master.dss").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    case = imported(tmp_path / "master.dss").case
    assert set(case.loads) == {"base", "extra"}
    assert (case.loads["extra"].p_kw, case.loads["extra"].q_kvar) == (70, 9)
    assert "süd" in case.node_names


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Redirect nowhere.dss", "no file 'nowhere.dss'"),
        ("Redirect master.dss", "in a circle"),
        ("New Line.x bus1=mv bus2=y linecode=nothing", "OpenDSS says: .*nothing"),
        ("New Load.x bus1=mv colour=red", "OpenDSS says: .*colour"),
        ("Frobnicate", "no command 'Frobnicate'"),
        ("Set colour=red", "no option 'colour'"),
        ("New Generator.g bus1=mv model=6 UserModel=mine.dll", "never loaded"),
    ],
)
def test_faults_name_the_file_and_line(line, cause, tmp_path):
    script = write_script(tmp_path, line)
    with pytest.raises(InputError, match=cause) as raised:
        imported(script)
    (fault,) = raised.value.faults
    assert (fault.file, fault.line) == (str(script), GRID.count("\n") + 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("! nothing here", "defines no circuit"),
        ("New Circuit.a frequency=50", "Set DefaultBaseFrequency=50"),
        ("New Circuit.a\nSet AllowDuplicates=yes\nNew Load.x\nNew Load.x", "the name Load.x"),
        ("New Circuit.a\nDisable Vsource.source", "no source"),
    ],
)
def test_circuits_that_cannot_be_used(text, cause, tmp_path):
    (tmp_path / "master.dss").write_text(text)
    with pytest.raises(InputError, match=cause):
        imported(tmp_path / "master.dss")


def test_regulator_keeps_the_tap_of_an_earlier_solution(tmp_path):
    lines = """
        New Transformer.r buses=[mv far] kvs=[11 11] kva=5000 xhl=0.1
        New RegControl.r transformer=r winding=2 vreg=112 band=1 ptratio=60
        Solve
        Set ControlMode=Off
        Vsource.source.pu=0.9"""
    tap = imported(write_script(tmp_path, lines)).case.transformers["r"].tap_to_pu
    assert tap == pytest.approx(112 * 60 / (1.02 * 11e3 / 3**0.5), abs=0.01)


def test_command_writes_a_case_that_another_file_extends(tmp_path):
    script, case = write_script(tmp_path, LOAD), tmp_path / "new" / "grid.yaml"
    result = CliRunner().invoke(main, ["import", str(script), "-o", str(case), "--h-max", "9"])
    assert result.exit_code == 0, result.output
    assert "Voltages are within" in result.stdout
    assert "defaultload" in result.stderr
    assert "# - Loads with no spectrum of their own" in case.read_text()
    more = {"extends": "grid.yaml", "shunts": {"bank": {"node": "mv", "capacitor_kvar": 300}}}
    case.with_name("more.yaml").write_text(json.dumps(more))
    solution = hpfkernel.solve(hpfkernel.load_case(case.with_name("more.yaml")))
    assert solution.converged
    assert solution.voltage.shape == (2, 3, 10)

    case.write_text("# my edits")
    again = CliRunner().invoke(main, ["import", str(script), "-o", str(case)])
    assert (again.exit_code, case.read_text()) == (2, "# my edits")
    assert "--overwrite" in again.stderr


def test_command_writes_nothing_when_it_refuses(tmp_path):
    script = write_script(tmp_path, "New Isource.ripple bus1=mv frequency=175")
    (tmp_path / "net.p").write_bytes(b"\x80\x04")
    for file, cause in ((script, "Isource.ripple: its frequency"), (tmp_path / "net.p", "to_json")):
        result = CliRunner().invoke(main, ["import", str(file), "-o", str(tmp_path / "a.yaml")])
        assert result.exit_code == 2
        assert cause in result.stderr
    assert not (tmp_path / "a.yaml").exists()


@pytest.mark.parametrize("option", ["BaseFrequency", "Frequency"])
def test_the_frequency_may_be_set_after_the_circuit(tmp_path, option):
    (script := tmp_path / "late.dss").write_text(
        f"Set DefaultBaseFrequency=60\nNew Circuit.c basekv=11 frequency=50\nSet {option}=50\n"
        "New Line.a bus1=sourcebus bus2=b\nNew Load.l bus1=b kv=11 kw=500\n"
    )
    result = imported(script)
    assert result.case.frequency_hz == 50 and result.mismatch_pu < 1e-5
    assert "orders 1, 3, 5" in result.comparison


def test_a_fault_in_an_entry_names_the_element(tmp_path):
    with pytest.raises(InputError, match=r"Capacitor\.odd \(as shunts"):
        imported(write_script(tmp_path, "New Capacitor.odd bus1=mv kvar=-5"))
    with pytest.raises(InputError, match=r"Line\.odd: its reactance is negative"):
        imported(write_script(tmp_path, "New Line.odd bus1=mv bus2=far x1=-0.3 x0=-0.3"))
