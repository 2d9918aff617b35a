# yaml-language-server: $schema=../docs/schemas/study.json
# How much one converter may feed in, by where it stands and how much reactive power it draws.
#   hpf run hosting_capacity.yaml -o hosting.zarr
#   sweep.open_results("hosting.zarr").hpf.hosting_capacity("pv", "en50160")
case: cigre_lv_mild.yaml
axes:
  place: {set: followers.pq15.node, values: [N13, N14, N15]}
  q:     {set: followers.pq15.q_kvar, values: [-60, -30, 0]}
  load:  {set: loads.*.scale, values: [0.2, 0.6]}
  pv:    {set: followers.pq15.p_kw, linspace: [0, 350, 36]}
  h_max: {set: h_max, values: [40]}   # EN 50160 counts THD up to this order
