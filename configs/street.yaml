# yaml-language-server: $schema=../docs/schemas/case.json
# A four-wire street with rooftop PV, chargers and heat pumps, all from their datasheets. The
# figures are typical, not those of a real place or of a maker's products.
name: street
frequency_hz: 50
v_ln_v: 230
h_max: 25

sources:
  station:  # a 250 kVA transformer's busbar, with the distortion of the grid above it
    node: busbar
    z_sc_ohm: 0.028
    r_over_x: 0.3
    harmonics:
      - {order: 5, percent: 2}
      - {order: 7, percent: 1.2}

line_types:
  cable:  # three phases and the neutral
    r_ohm_per_km: [[0.37, 0.05, 0.05, 0.05], [0.05, 0.37, 0.05, 0.05], [0.05, 0.05, 0.37, 0.05], [0.05, 0.05, 0.05, 0.37]]
    l_mh_per_km: [[2.45, 2.2, 2.2, 2.2], [2.2, 2.45, 2.2, 2.2], [2.2, 2.2, 2.45, 2.2], [2.2, 2.2, 2.2, 2.45]]

lines:  # the neutral is grounded at the station
  first: {from: busbar, to: near, phases: abcg, to_phases: abcn, type: cable, length_m: 120}
  second: {from: near, to: middle, phases: abcn, type: cable, length_m: 100}
  third: {from: middle, to: far, phases: abcn, type: cable, length_m: 100}

converter_types:
  rooftop:
    datasheet: {s_kva: 4.6, v_ln_v: 230, switching_khz: 20}
    emission:  # as from its test report
      - {order: 3, percent: 1.5, angle_deg: 160}
      - {order: 5, percent: 0.9, angle_deg: -30}
      - {order: 7, percent: 0.6, angle_deg: 100}
  string:
    datasheet: {s_kva: 15, v_ll_kv: 0.4, switching_khz: 16}
  charger:
    datasheet: {s_kva: 4, v_ln_v: 230, switching_khz: 50}
  wallbox:
    datasheet: {s_kva: 12, v_ll_kv: 0.4, switching_khz: 30}
  heat_pump:  # its compressor's drive has an active front end
    datasheet: {s_kva: 3.5, v_ln_v: 230, switching_khz: 16}

followers:  # negative power is drawn
  pv_1: {node: near, phases: a, type: rooftop, p_kw: 4}
  pv_2: {node: middle, phases: b, type: rooftop, p_kw: 3.5}
  pv_3: {node: far, phases: a, type: rooftop, p_kw: 4.2}
  pv_barn: {node: far, type: string, p_kw: 12}
  ev_1: {node: middle, phases: c, type: charger, p_kw: -3.6}
  ev_2: {node: near, type: wallbox, p_kw: -11}
  heat_1: {node: near, phases: b, type: heat_pump, p_kw: -2.5}
  heat_2: {node: far, phases: c, type: heat_pump, p_kw: -3}

loads:
  houses_near: {node: near, p_kw: 9, pf: 0.97, weights: [0.4, 0.3, 0.3]}
  houses_middle: {node: middle, p_kw: 7, pf: 0.97, weights: [0.25, 0.45, 0.3]}
  houses_far: {node: far, p_kw: 6, pf: 0.97}
