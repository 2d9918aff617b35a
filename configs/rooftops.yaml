# yaml-language-server: $schema=../docs/schemas/study.json
# Stochastic hosting capacity: a single-phase inverter at ten shares of the houses, placed 100 times.
case:
  extends: lane.yaml
  h_max: 40
  converter_types:
    rooftop: {datasheet: {s_kva: 5, v_ln_v: 230, switching_khz: 20}}
  followers:
    pv: {node: p1, phases: a, type: rooftop, p_kw: 4.5}
axes:
  share: {place: followers.pv, at: loads.*, share: {linspace: [0.1, 1, 10]}, samples: 100, seed: 1}
store: {variables: [voltage, thd, vuf], precision: single}
