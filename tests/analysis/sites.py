"""A small site whose currents are fixed, so that every verdict follows by hand."""

from click.testing import CliRunner

import hpfkernel
import sweep
from sweep.cli import main


def site(amperes=None, point=None, **sections):
    """230 V behind 0.023 ohm, so 10,000 A flow in a short circuit. The drive injects `amperes`."""
    table = [{"order": order, "i_a": i_a} for order, i_a in (amperes or {5: 24, 7: 18}).items()]
    customer = {"node": "pcc", "devices": ["drive*"], "demand_a": 400} | (point or {})
    data = {
        "v_ln_v": 230,
        "h_max": 50,
        "sources": {"grid": {"node": "pcc", "z_sc_ohm": 0.023, "r_over_x": 0}},
        "norton_types": {"drive": {"table": table}},
        "nortons": {"drive": {"node": "pcc", "type": "drive"}},
        "connection_points": {"customer": customer},
    }
    return hpfkernel.Case.from_dict(data | sections)


def solved(case):
    return sweep.to_dataset(hpfkernel.solve(case, line_currents=True))


def hpf(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


# 400 V behind 1,000 kVA of 5 %, which is 8 milliohm, on an ideal supply.
BEHIND_A_TRANSFORMER = {
    "v_ln_v": None,
    "sources": {"grid": {"node": "mv", "z_sc_ohm": 0}},
    "transformers": {
        "t1": {"from": "mv", "to": "pcc", "s_kva": 1000, "v_from_kv": 20, "v_to_kv": 0.4}
        | {"load_loss_kw": 30, "uk_percent": 5, "vector_group": "Dyn11"}
    },
}
