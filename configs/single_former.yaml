# yaml-language-server: $schema=../docs/schemas/case.json
# One grid-forming converter on a Thevenin source, after Becker et al. (2022).
name: single-former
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
  lc100:
    legs: 4
    stages:  # from the actuator outwards
      - {l_mh: 0.2, r_ohm: 0.00061, k_fb: 15, t_fb_s: 0.03, k_ft: 1}
      - {c_uf: 150, g_siemens: 0, k_fb: 0.05, t_fb_s: 0.00025, k_ft: 0}

formers:
  vf: {node: N1, type: lc100, v_pu: 1.05}  # 241.5 V
