# yaml-language-server: $schema=../docs/schemas/case.json
# A small low-voltage feeder: a transformer, a single-phase lateral, emitting loads, a detuned
# capacitor bank and one converter. The figures are typical, not those of a real place.
name: village
frequency_hz: 50
h_max: 25

sources:
  grid:
    node: mv
    z_sc_ohm: 4
    harmonics:
      - {order: 5, percent: 2}
      - {order: 7, percent: 1.2}

transformers:
  station: {from: mv, to: busbar, s_kva: 400, v_from_kv: 20, v_to_kv: 0.4, r_percent: 1.1, x_percent: 3.8, vector_group: Dyn5}

line_types:
  main: {r1_ohm_per_km: 0.21, r0_ohm_per_km: 0.84, l1_mh_per_km: 0.25, l0_mh_per_km: 1.0, c1_nf_per_km: 500, c0_nf_per_km: 300}
  service: {r_ohm_per_km: [[2.4]], l_mh_per_km: [[0.55]]}

lines:
  high_street: {from: busbar, to: square, type: main, length_m: 180}
  farm_road: {from: square, to: farm, type: main, length_m: 240}
  lane: {from: square, to: cottage, phases: b, type: service, length_m: 60}

spectra:
  household:
    - {order: 3, percent: 12, angle_deg: 190}
    - {order: 5, percent: 6, angle_deg: 330}
    - {order: 7, percent: 3, angle_deg: 170}
  six_pulse:
    - {order: 5, percent: 30, angle_deg: 180}
    - {order: 7, percent: 11, angle_deg: 180}
    - {order: 11, percent: 7}
    - {order: 13, percent: 4}

loads:
  houses: {node: square, p_kw: 90, pf: 0.97, weights: [0.4, 0.32, 0.28], model: power, series_share: 0.5, spectrum: household}
  cottage: {node: cottage, phases: b, p_kw: 5, pf: 0.97, model: power, spectrum: household}
  pump: {node: farm, connection: delta, p_kw: 25, pf: 0.95, model: power, harmonic_admittance: false, spectrum: six_pulse}

shunts:
  bank: {node: busbar, connection: delta, capacitor_kvar: 25, tuned_order: 3.78, r_ohm: 0.1}

converter_types:
  lcl60:
    legs: 3
    stages:
      - {l_mh: 0.325, r_ohm: 0.00102, k_fb: 10.5, t_fb_s: 0.00066, k_ft: 1}
      - {c_uf: 90.3, k_fb: 1, t_fb_s: 0.0026, k_ft: 0}
      - {l_mh: 0.325, r_ohm: 0.00102, k_fb: 0.2, t_fb_s: 0.1, k_ft: 1}

followers:
  barn_roof: {node: farm, type: lcl60, p_kw: 40}
