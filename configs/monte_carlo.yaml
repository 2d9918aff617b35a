# yaml-language-server: $schema=../docs/schemas/study.json
# Uncertain loads, generation and background distortion. The seed makes every run draw the same.
case: cigre_lv_mild.yaml
axes:
  sample:
    samples: 2048
    method: sobol   # or monte_carlo, latin_hypercube
    seed: 1
    draw:
      load:      {set: loads.*.scale, independent: true, normal: {mean: 0.8, std: 0.2}, min: 0}
      p:         {set: followers.*.p_kw, independent: true, uniform: [-50, 50]}
      unbalance: {set: loads.*.unbalance, independent: false, triangular: [0, 0.5, 1]}
      fifth:     {set: sources.substation.harmonics.0.percent, lognormal: {median: 3, sigma: 0.3}}
store:
  harmonics: [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25]   # the source has no even tones
  precision: single
