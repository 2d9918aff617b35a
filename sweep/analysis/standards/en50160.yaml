name: EN 50160:2010
base: fundamental
h_max: 40
thd_percent: 8
vuf_percent: 2
overvoltage_percent: 10
undervoltage_percent: 10
harmonics_percent: {
  5: 6, 7: 5, 11: 3.5, 13: 3, 17: 2, 19: 1.5, 23: 1.5, 25: 1.5,
  3: 5, 9: 1.5, 15: 0.5, 21: 0.5,
  2: 2, 4: 1, 6: 0.5, 8: 0.5, 10: 0.5, 12: 0.5, 14: 0.5, 16: 0.5, 18: 0.5, 20: 0.5,
  22: 0.5, 24: 0.5}
levels:
  - up_to_kv: 1
    nominal_v: 230
  - {up_to_kv: 36, voltage: phase_to_phase}
statistics:
  share_percent: 95
  also:
    - {criteria: [overvoltage], share_percent: 100, up_to_kv: 1}
    - {criteria: [undervoltage], share_percent: 100, factor: 1.5, up_to_kv: 1}
    - {criteria: [overvoltage, undervoltage], share_percent: 99, above_kv: 1}
    - {criteria: [overvoltage, undervoltage], share_percent: 100, factor: 1.5, above_kv: 1}
