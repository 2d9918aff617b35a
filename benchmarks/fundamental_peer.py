"""power-grid-model as a peer at the fundamental: its unbalanced batch power flow.

A follower becomes a constant-power generator, and a former a stiff source.
"""

import math

import numpy as np
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)

import hpfkernel
from hpfkernel import Case

FORMER_VA = 1e8  # its short-circuit power


class FundamentalPeer:
    METHODS = CalculationMethod.iterative_current, CalculationMethod.newton_raphson

    def __init__(self, case: Case) -> None:
        self.case, self._data = case, {}
        volts, omega = case.v_ln_v * math.sqrt(3), 2 * math.pi * case.frequency_hz
        at = {name: number for number, name in enumerate(case.node_names)}
        self._add(ComponentType.node, [{"u_rated": volts}] * len(at))
        lines = []
        for line in case.lines.values():
            kind, km = case.line_types[line.type], line.length_m / 1e3
            row = {"from_node": at[line.from_node], "to_node": at[line.to_node]}
            for n in "10":
                row[f"r{n}"] = getattr(kind, f"r{n}_ohm_per_km") * km
                row[f"x{n}"] = getattr(kind, f"l{n}_mh_per_km") * km * omega / 1e3
                row[f"c{n}"] = getattr(kind, f"c{n}_nf_per_km") * km / 1e9
            lines.append(row | {"tan1": 0, "tan0": 0, "from_status": 1, "to_status": 1})
        self._add(ComponentType.line, lines)

        def device(element: object, **keys: object) -> dict:
            return {"node": at[element.node], "status": 1, **keys}

        sources = [
            device(each, u_ref=each.v_pu, sk=volts**2 / each.z_sc_ohm, rx_ratio=each.r_over_x)
            for each in case.sources.values()
        ]
        formers = [device(each, u_ref=each.v_pu, sk=FORMER_VA) for each in case.formers.values()]
        self._add(ComponentType.source, sources + formers)
        for component, kind, elements, powers in (
            (ComponentType.sym_gen, LoadGenType.const_power, case.followers, _injected),
            (ComponentType.asym_load, LoadGenType.const_impedance, case.loads, _drawn),
        ):
            rows = [device(each, type=kind, **powers(each)) for each in elements.values()]
            self._add(component, rows)
        self._model = PowerGridModel(self._data, system_frequency=case.frequency_hz)

    def _add(self, component: ComponentType, rows: list[dict]) -> None:
        array = initialize_array(DatasetType.input, component, len(rows))
        array["id"] = sum(map(len, self._data.values())) + np.arange(len(rows))
        for index, row in enumerate(rows):
            for key, value in row.items():
                array[key][index] = value
        self._data[component] = array

    def update(self, values: dict[str, np.ndarray]) -> dict:
        """Our batch in its columns. Making them is not timed."""
        cases = [
            self.case.with_values(dict(zip(values, row, strict=True)))
            for row in zip(*values.values(), strict=True)
        ]
        update = {}
        for component, section, powers in (
            (ComponentType.sym_gen, "followers", _injected),
            (ComponentType.asym_load, "loads", _drawn),
        ):
            if any(path.startswith(section) for path in values):
                rows = [[powers(each) for each in getattr(c, section).values()] for c in cases]
                update[component] = {
                    key: np.array([[each[key] for each in row] for row in rows])
                    for key in ("p_specified", "q_specified")
                }
        return update

    def solve(self, update: dict, method: CalculationMethod) -> dict[str, np.ndarray]:
        """The nodes' voltages alone, on one thread."""
        return self._model.calculate_power_flow(
            symmetric=False,
            error_tolerance=self.case.solver.tolerance,
            calculation_method=method,
            update_data=update,
            threading=-1,
            output_component_types={ComponentType.node: ["u", "u_angle"]},
        )[ComponentType.node]


def check_agreement(case: Case, loads: dict[str, np.ndarray]) -> None:
    """Without converters it must give our voltages: else it is not doing the same work."""
    passive = Case.from_dict(case.to_dict() | {"formers": {}, "followers": {}})
    peer, few = FundamentalPeer(passive), {path: column[:20] for path, column in loads.items()}
    theirs = peer.solve(peer.update(few), peer.METHODS[0])
    ours = hpfkernel.BatchSolver(passive).solve(few).voltage[..., 1]
    np.testing.assert_allclose(theirs["u"] * np.exp(1j * theirs["u_angle"]), ours, atol=1e-4)


def _injected(follower: object) -> dict:
    return {"p_specified": follower.power().real, "q_specified": follower.power().imag}


def _drawn(load: object) -> dict:
    power = load.power() * np.array(load.shares())
    return {"p_specified": power.real, "q_specified": power.imag}
