# yaml-language-server: $schema=../docs/schemas/case.json
# Two battery chargers at the end of an overhead line. Either is stable there without the other.
# Together they oscillate, although the power flow converges: see `hpf solve --stability`.
name: weak-grid
frequency_hz: 50
v_ln_v: 230
h_max: 25

line_types:
  overhead: {r1_ohm_per_km: 0.3, r0_ohm_per_km: 0.9, l1_mh_per_km: 0.9, l0_mh_per_km: 3.0}

lines:
  feeder: {from: substation, to: farm, type: overhead, length_m: 520}
  spur: {from: farm, to: barn, type: overhead, length_m: 50}

sources:
  grid:
    node: substation
    z_sc_ohm: 0.08
    r_over_x: 0.3
    harmonics:
      - {order: 5, percent: 2.0}
      - {order: 7, percent: 1.0}

converter_types:
  lcl60:
    legs: 3
    stages:  # the benchmark's follower, with five times the gain in the grid-side stage
      - {l_mh: 0.325, r_ohm: 0.00102, k_fb: 10.5, t_fb_s: 0.00066, k_ft: 1}
      - {c_uf: 90.3, k_fb: 1, t_fb_s: 0.0026, k_ft: 0}
      - {l_mh: 0.325, r_ohm: 0.00102, k_fb: 1, t_fb_s: 0.1, k_ft: 1}

followers:
  charger1: {node: farm, type: lcl60, p_kw: -30}
  charger2: {node: barn, type: lcl60, p_kw: -30}

loads:
  houses: {node: farm, s_kva: 12, pf: 0.95, weights: [0.5, 0.3, 0.2]}
