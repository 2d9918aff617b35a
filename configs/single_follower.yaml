# yaml-language-server: $schema=../docs/schemas/case.json
# One grid-following converter on a Thevenin source, after Becker et al. (2022).
name: single-follower
frequency_hz: 50
v_ln_v: 230
h_max: 25

sources:
  grid:
    node: N1
    z_sc_ohm: 0.195
    r_over_x: 6.207
    harmonics:
      - {order: 5, percent: 6.0, angle_deg: 22.5}
      - {order: 7, percent: 5.0, angle_deg: 15}
      - {order: 11, percent: 3.5, angle_deg: 11.25}
      - {order: 13, percent: 3.0, angle_deg: 22.5}
      - {order: 17, percent: 2.0, angle_deg: 15}
      - {order: 19, percent: 1.5, angle_deg: 11.25}
      - {order: 23, percent: 1.5, angle_deg: 11.25}

converter_types:
  lcl60:
    legs: 3
    reference: reciprocal
    stages:
      - {l_mh: 0.325, r_ohm: 0.00102, k_fb: 10.5, t_fb_s: 0.00066, k_ft: 1}
      - {c_uf: 90.3, g_siemens: 0, k_fb: 1, t_fb_s: 0.0026, k_ft: 0}
      - {l_mh: 0.325, r_ohm: 0.00102, k_fb: 0.2, t_fb_s: 0.1, k_ft: 1}

followers:
  pq: {node: N1, type: lcl60, p_kw: 50, q_kvar: 16.4}
