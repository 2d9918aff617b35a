"""Which cases have differential equations here, and how large they may be."""

import math
from collections.abc import Iterator

from hpfkernel.case import (
    Case,
    Follower,
    Former,
    Generator,
    Line,
    Load,
    Norton,
    Shunt,
    Source,
    Transformer,
)
from hpfkernel.dynamics.netlist import is_passive
from hpfkernel.dynamics.transformers import is_a_circuit
from hpfkernel.files import Fault, InputError
from hpfkernel.schema.elements import Element
from hpfkernel.schema.fields import Part

MAX_CONDUCTORS = 3_000
MAX_STATES = 3_000
MAX_SWITCHED_STATES = 600  # with rectifiers, whose steps are many and short

_REFUSAL = "the time domain cannot represent"

# The keys that are represented or refused here. Any other is refused when it is not at its
# default, so that a key which the schema gains later is never ignored in silence.
_ENDS = "from_node to_node phases to_phases open_at"
_GAINS = "k_fb t_fb_s k_ft k_ff resonant"
_KEYS = {
    "Switch": _ENDS,
    "SeriesCapacitor": f"{_ENDS} c_uf x_ohm r_ohm l_mh",
    "Winding": """phases v_kv tap_pu vector_group shift_deg r_percent x_percent r0_percent
        x0_percent""",
    "InductionMachine": "phases rated_kva v_rated_kv p_kw slip rs_pu xs_pu rr_pu xr_pu xm_pu",
    "Line": f"{_ENDS} type length_m",
    "LineType": """r1_ohm_per_km r0_ohm_per_km r_ohm_per_km l1_mh_per_km l0_mh_per_km l_mh_per_km
        c1_nf_per_km c0_nf_per_km c_nf_per_km earth_return over_frequency distributed
        x1_ohm_per_km x0_ohm_per_km x_ohm_per_km allow_negative g1_us_per_km g0_us_per_km""",
    "Transformer": f"""{_ENDS} s_kva v_from_kv v_to_kv r_percent x_percent vector_group shift_deg
        r0_percent x0_percent tap_from_pu tap_to_pu iron_loss_percent magnetising_percent
        from_share from_share0 rm0_percent xm0_percent constant_x_over_r antifloat_ppm
        uk_percent load_loss_kw no_load_loss_kw further_windings core_share allow_negative""",
    "Source": """phases connection z_sc_ohm s_sc_mva r_over_x x_over_r z0_ohm r0_over_x0 v_pu
        angle_deg v_at harmonics z2_ohm r2_over_x2 z2_as_in_opendss r_fundamental_ohm
        x_fundamental_ohm""",
    "Load": """phases connection s_kva pf p_kw q_kvar scale weights unbalance v_rated_v v_min_pu
        v_max_pu v_low_pu series_share leading_as motor_x_over_r""",
    "Shunt": """phases connection capacitor_kvar c_uf reactor_kvar l_mh tuned_order r_ohm
        r_parallel_ohm v_rated_v loss_kw r_across_ohm scale detuning_percent""",
    "Rectifier": """phases l_mh r_ohm l_dc_mh c_uf r_dc_ohm p_kw rated_kw choke_percent
        dc_choke_percent v_rated_v scale""",
    "Former": "type v_pu angle_deg",
    "Follower": "type p_kw q_kvar scale phases",
    "ConverterType": """legs stages reference delay_s hardware control role pll v_filter_s dc_link
        datasheet i_rated_a emission""",
    "InductorStage": f"{_GAINS} l_mh r_ohm",
    "CapacitorStage": f"{_GAINS} c_uf g_siemens r_damp_ohm",
}


class UnsupportedError(InputError):
    """The case has an element without differential equations here, or is too large."""


def check_elements(case: Case) -> None:
    faults = [
        Fault(f"{_REFUSAL} {what}", f"{section}.{name}")
        for section, name, element in case.elements()
        for what in obstacles(case, element)
    ]
    if faults:
        raise UnsupportedError(faults)
    check_size(len(case.topology.conductors), "conductors", MAX_CONDUCTORS)


def check_size(count: int, what: str, limit: int) -> None:
    if count > limit:
        raise UnsupportedError(
            f"the case has {count:,} {what}; the time domain takes at most {limit:,}"
        )


def obstacles(case: Case, element: Element) -> Iterator[str]:
    if isinstance(element, Norton):
        yield "a measured device, which is known at the harmonics only"
        return
    if isinstance(element, Generator):
        yield "a generator, which is known at the harmonics only (use a follower)"
        return
    parts: list[Part] = [element]
    if isinstance(element, Load):
        if element.power() == 0:
            return
        if reasons := list(_load_obstacles(element)):
            yield f"a load with {' and '.join(reasons)}"
            return
    elif isinstance(element, Transformer):
        if element.constant_x_over_r:
            yield "constant_x_over_r: in no circuit does R grow with frequency while L stays"
        if element.antifloat_ppm:
            yield "antifloat_ppm: no circuit has one susceptance at all orders; set it to 0"
        if not is_a_circuit(element):
            place = ", with the core at core_share," * (element.core_share is not None)
            yield f"short-circuit impedances that{place} need a negative resistance or inductance"
        parts += element.further_windings
    elif isinstance(element, Source):
        yield from _source_obstacles(case, element)
    elif isinstance(element, Shunt):
        if (element.loss_kw or 0) < 0:
            yield "negative loss_kw, which would be a negative resistance"
    elif isinstance(element, Line):
        parts.append(line_type := case.line_types[element.type])
        for data in (line_type, *line_type.over_frequency):
            for key in ("r_ohm_per_km", "l_mh_per_km", "x_ohm_per_km", "c_nf_per_km"):
                if getattr(data, key, None) and not is_passive(getattr(data, key)):
                    yield f"the negative eigenvalue of {key} in type {element.type}"
        if line_type.distributed and line_type.earth_return and line_type.earth_return.lumped:
            yield "earth_return.lumped, which makes a distributed line another one at each order"
    elif isinstance(element, Former | Follower):
        kind = case.converter_types[element.type]
        parts += [kind, *kind.stages]
        if kind.hardware is not None:
            yield f"the hardware model of type {element.type}; give its filter as stages"
    for part in parts:
        known = f"in_service node {_KEYS.get(type(part).__name__, '')}".split()
        for key, field in type(part).model_fields.items():
            if key not in known and getattr(part, key) != field.default:
                yield f"the key {key}"


def _source_obstacles(case: Case, source: Source) -> Iterator[str]:
    ohm = source.ohms(case.nominal_voltages[source.node])[0]
    other_size = source.z2_ohm is not None and not math.isclose(source.z2_ohm, abs(ohm))
    ratio = source.r2_over_x2
    if other_size or (ratio is not None and not math.isclose(ratio * ohm.imag, ohm.real)):
        yield (
            "Z2 other than Z1: no circuit tells the two sequences apart at every order; an "
            "induction machine does so near the fundamental"
        )
    if source.x_fundamental_ohm is not None:
        yield "x_fundamental_ohm, which makes it another circuit at the harmonics"


def _load_obstacles(load: Load) -> Iterator[str]:
    power = load.power()
    if load.model != "impedance":
        yield f"model: {load.model} (only model: impedance is a circuit)"
    if load.spectrum is not None:
        yield "an emission spectrum"
    if not load.harmonic_admittance:
        yield "no admittance at the harmonics"
    if load.motor_x_pu is not None:
        yield "motor_x_pu, which makes it another circuit at the harmonics"
    if power.real < 0:
        yield "negative power, which would be a negative resistance (use a follower)"
    if power.imag < 0 and load.leading_as == "inductor":
        yield "leading_as: inductor, which would be a negative inductance"
