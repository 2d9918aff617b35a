# yaml-language-server: $schema=../docs/schemas/study.json
# Which orders does the grid amplify? The source's first tone moves through the orders.
case: single_follower.yaml
axes:
  order:    {set: sources.grid.harmonics.0.order, range: [2, 26]}   # 2 to 25
  sequence: {set: sources.grid.harmonics.0.sequence, values: [positive, negative, zero]}
  z_sc:     {set: sources.grid.z_sc_ohm, values: [0.05, 0.1, 0.195]}
