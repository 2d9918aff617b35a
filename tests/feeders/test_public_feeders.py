"""The public OpenDSS feeders, against OpenDSS and against stored results."""

import shutil

import numpy as np
import pytest

pytest.importorskip("opendssdirect")

from feeder_helpers import FEEDERS, imported, needs_feeders
from opendss_reference import largest_error_pu, open_circuit

import hpfkernel

pytestmark = needs_feeders


def copied(master, tmp_path):
    """Only the feeder's own folder, and the line codes beside it."""
    folder = shutil.copytree(
        (FEEDERS / master).parent, tmp_path / "own", copy_function=shutil.copyfile
    )
    for each in (folder, *filter(lambda path: path.is_dir(), folder.rglob("*"))):
        each.chmod(0o755)
    shutil.copyfile(FEEDERS / "IEEELineCodes.DSS", tmp_path / "IEEELineCodes.DSS")
    return folder / (FEEDERS / master).name


@pytest.mark.parametrize(
    "master",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "LVTestCase/Master.dss",
        "30Bus/Master.dss",
        "CDPSM/IEEE13_CDPSM.dss",
        "NEV/NEVMASTER.DSS",
        "SMART-DS/Master.dss",
        "four-wire/test_line_6w.dss",
        "four-wire/test_switch_1w.dss",
        "four-wire/test_trans_dy.dss",
    ],
)
def test_feeder_agrees_on_every_conductor_and_order(master, tmp_path):
    master = copied(master, tmp_path)
    written = imported(master, h_max=13).save(tmp_path / "case.yaml")
    solution = hpfkernel.solve(hpfkernel.load_case(written[-1]))
    assert np.nanmax(solution.thd) > 0.5
    assert largest_error_pu(solution, open_circuit(master, tmp_path)) < 1e-5


def test_the_30_bus_system_holds_its_voltages_at_light_load(tmp_path):
    case = imported(copied("30Bus/Master.dss", tmp_path)).case
    solution = hpfkernel.solve(case.with_values({"loads.*.scale": 0.8}))
    volts = solution.voltage[solution.nodes.index("b13"), :, 1]
    np.testing.assert_allclose(abs(volts) / (11e3 / 3**0.5), 1.071, atol=1e-6)


def test_ieee_519_gives_its_stored_monitor_values(tmp_path):
    master = copied("HarmonicsVariableLoad/IEEE_519.DSS", tmp_path)
    master.write_text(master.read_text().partition("! Now change the demand")[0])
    solution = hpfkernel.solve(imported(master).case)
    volts = solution.voltage[solution.nodes.index("n_6"), 0, [1, 11, 13]]
    np.testing.assert_allclose(np.abs(volts), [7866.93, 122.97, 56.5964], rtol=2e-5)
    np.testing.assert_allclose(np.angle(volts, deg=True), [-4.20422, 3.59637, 18.7541], atol=0.01)
