# yaml-language-server: $schema=../docs/schemas/study.json
# A day's forecast, hour by hour, with the converters as they are and half as large again.
# Replace nightly_forecast.csv each night; its present values are made up.
case: cigre_lv_mild.yaml
axes:
  hour:
    table: nightly_forecast.csv
    label: hour   # the same labels every night, so that `hpf diff` finds them in both runs
    columns:
      load: loads.*.scale
      pv_kw: [followers.pq15.p_kw, followers.pq16.p_kw]
      charging_kw: {set: followers.pq17.p_kw, factor: -1}   # drawn from the grid
      fifth_percent: sources.substation.harmonics.0.percent
  growth: {set: followers.*.scale, values: [1, 1.25, 1.5]}
  unbalance: {set: loads.*.unbalance, values: [0.5, 1]}
