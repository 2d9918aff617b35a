# yaml-language-server: $schema=../docs/schemas/study.json
# The gains of the followers' grid-side current loop. The highest ones converge to a steady state
# that no converter would hold, so read growth_rate (negative is stable) beside the distortion.
case: cigre_lv.yaml
stability: true
axes:
  k_fb: {set: converter_types.lcl60.stages.2.k_fb, values: [0.05, 0.1, 0.2, 0.5, 1, 5, 10]}
  t_fb: {set: converter_types.lcl60.stages.2.t_fb_s, logspace: [-2, 0, 3]}   # 0.01, 0.1 and 1 s
