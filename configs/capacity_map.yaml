# yaml-language-server: $schema=../docs/schemas/study.json
# How much one converter may feed in at each node of the feeder, at light and at heavier load.
#   hpf run capacity_map.yaml -o map.zarr
#   sweep.open_results("map.zarr").hpf.plot.capacity()
case: cigre_lv_mild.yaml
axes:
  place: {set: followers.pq15.node, nodes: "*"}
  load:  {set: loads.*.scale, values: [0.2, 0.6]}
  h_max: {set: h_max, values: [40]}   # EN 50160 counts THD up to this order
search: {set: followers.pq15.p_kw, between: [0, 1000], within: 1, limits: en50160}
