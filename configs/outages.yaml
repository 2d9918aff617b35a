# yaml-language-server: $schema=../docs/schemas/study.json
# Each converter and load out of service in turn, in three situations. The grid is radial, so the
# outage of a line would leave nodes without supply, and its cases would be invalid.
case: cigre_lv_mild.yaml
axes:
  outage:
    outages: [formers.*, followers.*, loads.*]
  situation:
    scenarios:
      peak: {}
      night: {loads.*.scale: 0.3, followers.*.scale: 0.2}
      sunny: {loads.*.scale: 0.5, followers.*.scale: -1}
store:
  variables: [voltage, current, thd, vuf, line_current, line_loss]
