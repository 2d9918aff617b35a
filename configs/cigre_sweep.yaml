# yaml-language-server: $schema=../docs/schemas/study.json
# Two converters' setpoints, the loads' unbalance and the highest order: 3,465 cases.
#   hpf run cigre_sweep.yaml -o cigre.zarr
case: cigre_lv.yaml
axes:
  p15:       {set: followers.pq15.p_kw, linspace: [-50, 50, 21]}
  p16:       {set: followers.pq16.p_kw, linspace: [-50, 50, 11]}
  unbalance: {set: loads.*.unbalance, linspace: [0, 1, 5]}
  h_max:     {set: h_max, values: [11, 17, 25]}
