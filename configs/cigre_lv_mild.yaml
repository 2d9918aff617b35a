# yaml-language-server: $schema=../docs/schemas/case.json
# The benchmark behind a milder source. The paper's carries every tone at its EN 50160 limit at
# once, which breaks the limit on THD before any converter is connected.
extends: cigre_lv.yaml
name: cigre-lv-mild

sources:
  substation:
    harmonics:
      - {order: 5, percent: 3.0, angle_deg: 22.5}
      - {order: 7, percent: 2.0, angle_deg: 15}
      - {order: 11, percent: 1.0, angle_deg: 11.25}
      - {order: 13, percent: 0.7, angle_deg: 22.5}
