# yaml-language-server: $schema=../docs/schemas/limits.json
# An example of limits of your own: planning levels that leave room below EN 50160.
#   hpf check hosting.zarr --limits planning_limits.yaml
name: example planning levels
base: fundamental
h_max: 25

thd_percent: 6.5
harmonics_percent: {3: 4, 5: 5, 7: 4, 11: 3, 13: 2.5}
other_harmonics_percent: 1.2
vuf_percent: 1.8
overvoltage_percent: 6
undervoltage_percent: 8
