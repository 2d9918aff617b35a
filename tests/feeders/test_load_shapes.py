"""A model's load shapes as a study, against OpenDSS's own steps through time."""

import numpy as np
import pytest
from click.testing import CliRunner

pytest.importorskip("opendssdirect")

from feeder_helpers import write_script
from opendss_reference import open_circuit

import sweep
from sweep.cli import main

SHAPED = """
New Loadshape.home npts=6 interval=1 mult=[0.3 0.5 1 0.8 0 1.2]
New Loadshape.coarse npts=2 interval=1.5 mult=[0.4 0.9]
New Loadshape.both npts=3 interval=1 mult=[1 0.5 -0.2] qmult=[0.2 1 0.7]
New Loadshape.metered npts=6 interval=1 mult=[100 900 300 50 700 400] useactual=yes
New Loadshape.listed npts=3 interval=0 hour=[1 3 6] mult=[0.2 1 0.4]
New Loadshape.sun npts=6 interval=1 mult=[0 0.1 0.5 1 0.9 0.3]
New Load.a bus1=mv kv=11 kw=900 daily=home
New Load.twin bus1=mv.1 phases=1 kv=6.35 kw=90 daily=home
New Load.b bus1=mv kv=11 kw=500 daily=coarse
New Load.c bus1=mv kv=11 kw=600 daily=both
New Load.d bus1=mv kv=11 kw=1 pf=0.9 daily=metered
New Load.e bus1=mv kv=11 kw=400 daily=listed
New Load.fixed bus1=mv kv=11 kw=300 daily=home status=fixed
New Generator.g bus1=mv kv=11 kw=700 daily=coarse
New PVSystem.pv bus1=mv kv=11 pmpp=1200 kva=1000 daily=sun
Set LoadMult=0.9
"""


def run_import(script, folder):
    files = ["-o", str(folder / "grid" / "case.yaml"), "--study", str(folder / "day.yaml")]
    return CliRunner().invoke(main, ["import", str(script), *files])


def test_the_study_gives_the_voltages_of_each_time_step(tmp_path):
    script = write_script(tmp_path, SHAPED)
    result = run_import(script, tmp_path)
    assert result.exit_code == 0, result.output
    assert "hpf run" in result.stderr
    data = sweep.run(tmp_path / "day.yaml", tmp_path / "day.zarr", workers=1)
    assert str(data.time.values[0]).startswith("2001-01-01T01:00") and data.sizes["time"] == 6
    dss = open_circuit(script, tmp_path)
    dss.Text.Command("set mode=daily stepsize=1h number=1 tolerance=1e-10 maxiterations=100")
    for ours in data.voltage.sel(node="mv", harmonic=1).values:
        dss.Solution.Solve()
        dss.Circuit.SetActiveBus("mv")
        np.testing.assert_allclose(ours, np.array(dss.Bus.Voltages()).view(complex), atol=6350e-6)


def test_a_model_without_shapes_writes_nothing(tmp_path):
    result = run_import(write_script(tmp_path, ""), tmp_path)
    assert result.exit_code == 2 and "load shape" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]
