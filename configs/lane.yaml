# yaml-language-server: $schema=../docs/schemas/case.json
# Eighteen single-phase houses along one cable, at their light load of a summer's noon. The figures
# are typical, not those of a real place.
name: lane
v_ln_v: 230
h_max: 25

sources:
  station:
    node: busbar
    v_pu: 1.04
    z_sc_ohm: 0.028
    r_over_x: 0.3
    harmonics:
      - {order: 5, percent: 2}
      - {order: 7, percent: 1.2}

line_types:
  cable: {r1_ohm_per_km: 0.32, r0_ohm_per_km: 1.28, l1_mh_per_km: 0.25, l0_mh_per_km: 1.0}

lines:
  span1: {from: busbar, to: p1, type: cable, length_m: 80}
  span2: {from: p1, to: p2, type: cable, length_m: 80}
  span3: {from: p2, to: p3, type: cable, length_m: 80}
  span4: {from: p3, to: p4, type: cable, length_m: 80}
  span5: {from: p4, to: p5, type: cable, length_m: 80}
  span6: {from: p5, to: p6, type: cable, length_m: 80}

loads:
  house1: {node: p1, phases: a, p_kw: 0.4, pf: 0.95}
  house2: {node: p1, phases: b, p_kw: 0.4, pf: 0.95}
  house3: {node: p1, phases: c, p_kw: 0.4, pf: 0.95}
  house4: {node: p2, phases: a, p_kw: 0.4, pf: 0.95}
  house5: {node: p2, phases: b, p_kw: 0.4, pf: 0.95}
  house6: {node: p2, phases: c, p_kw: 0.4, pf: 0.95}
  house7: {node: p3, phases: a, p_kw: 0.4, pf: 0.95}
  house8: {node: p3, phases: b, p_kw: 0.4, pf: 0.95}
  house9: {node: p3, phases: c, p_kw: 0.4, pf: 0.95}
  house10: {node: p4, phases: a, p_kw: 0.4, pf: 0.95}
  house11: {node: p4, phases: b, p_kw: 0.4, pf: 0.95}
  house12: {node: p4, phases: c, p_kw: 0.4, pf: 0.95}
  house13: {node: p5, phases: a, p_kw: 0.4, pf: 0.95}
  house14: {node: p5, phases: b, p_kw: 0.4, pf: 0.95}
  house15: {node: p5, phases: c, p_kw: 0.4, pf: 0.95}
  house16: {node: p6, phases: a, p_kw: 0.4, pf: 0.95}
  house17: {node: p6, phases: b, p_kw: 0.4, pf: 0.95}
  house18: {node: p6, phases: c, p_kw: 0.4, pf: 0.95}
