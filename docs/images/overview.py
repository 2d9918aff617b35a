"""Draw the README's picture:  python docs/images/overview.py"""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import hpfkernel
import sweep

HERE = Path(__file__).parent
CONFIGS = HERE.parents[1] / "configs"


def main() -> None:
    case = hpfkernel.load_case(CONFIGS / "cigre_lv_mild.yaml").to_dict()
    case["shunts"] = {"bank": {"node": "N9", "capacitor_kvar": 1}}
    axes = {
        "capacitor": {"set": "shunts.bank.capacitor_kvar", "linspace": [2.5, 150, 60]},
        "supply": {"set": "sources.substation.z_sc_ohm", "linspace": [0.002, 0.08, 40]},
    }
    study = sweep.Study.from_dict({"case": case, "axes": axes})
    figure = Figure(figsize=(12, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    with tempfile.TemporaryDirectory() as folder:
        results = sweep.run(study, Path(folder) / "thd.zarr")
        results.hpf.plot.map("capacitor", "supply", limits="en50160", ax=left)
        places = sweep.run(CONFIGS / "capacity_map.yaml", Path(folder) / "capacity.zarr")
        places.hpf.plot.capacity(ax=right)
    left.set_title(f"Which capacitor banks resonate? Highest THD, {study.size:,} cases", loc="left")
    left.set(xlabel="capacitor bank at node N9 (kvar)", ylabel="impedance of the supply (ohm)")
    right.set_title("How much PV can each node host? Tried up to 1,000 kW", loc="left")
    figure.savefig(HERE / "overview.png", dpi=110)


if __name__ == "__main__":
    main()
