name: IEEE 519-2022
note: >-
  IEEE 519 applies at the point of common coupling. A site whose inverters are rated at 10 % or
  more of its average demand falls under IEEE 1547 for its currents.
base: nominal
h_max: 50
levels:
  - {up_to_kv: 1, other_harmonics_percent: 5, thd_percent: 8}
  - {up_to_kv: 69, other_harmonics_percent: 3, thd_percent: 5}
  - {up_to_kv: 161, other_harmonics_percent: 1.5, thd_percent: 2.5}
  - {other_harmonics_percent: 1, thd_percent: 1.5}
currents:
  base: demand
  classes:  # the even orders up to 6 get half of their band's limit
    - {up_to_kv: 69, below_ratio: 20, tdd_percent: 5, harmonics_percent: {2: 2, 4: 2, 6: 2},
       from_order_percent: {2: 4, 11: 2, 17: 1.5, 23: 0.6, 35: 0.3}}
    - {up_to_kv: 69, below_ratio: 50, tdd_percent: 8, harmonics_percent: {2: 3.5, 4: 3.5, 6: 3.5},
       from_order_percent: {2: 7, 11: 3.5, 17: 2.5, 23: 1, 35: 0.5}}
    - {up_to_kv: 69, below_ratio: 100, tdd_percent: 12, harmonics_percent: {2: 5, 4: 5, 6: 5},
       from_order_percent: {2: 10, 11: 4.5, 17: 4, 23: 1.5, 35: 0.7}}
    - {up_to_kv: 69, below_ratio: 1000, tdd_percent: 15, harmonics_percent: {2: 6, 4: 6, 6: 6},
       from_order_percent: {2: 12, 11: 5.5, 17: 5, 23: 2, 35: 1}}
    - {up_to_kv: 69, tdd_percent: 20, harmonics_percent: {2: 7.5, 4: 7.5, 6: 7.5},
       from_order_percent: {2: 15, 11: 7, 17: 6, 23: 2.5, 35: 1.4}}
    - {up_to_kv: 161, below_ratio: 20, tdd_percent: 2.5, harmonics_percent: {2: 1, 4: 1, 6: 1},
       from_order_percent: {2: 2, 11: 1, 17: 0.75, 23: 0.3, 35: 0.15}}
    - {up_to_kv: 161, below_ratio: 50, tdd_percent: 4, harmonics_percent: {2: 1.75, 4: 1.75, 6: 1.75},
       from_order_percent: {2: 3.5, 11: 1.75, 17: 1.25, 23: 0.5, 35: 0.25}}
    - {up_to_kv: 161, below_ratio: 100, tdd_percent: 6, harmonics_percent: {2: 2.5, 4: 2.5, 6: 2.5},
       from_order_percent: {2: 5, 11: 2.25, 17: 2, 23: 0.75, 35: 0.35}}
    - {up_to_kv: 161, below_ratio: 1000, tdd_percent: 7.5, harmonics_percent: {2: 3, 4: 3, 6: 3},
       from_order_percent: {2: 6, 11: 2.75, 17: 2.5, 23: 1, 35: 0.5}}
    - {up_to_kv: 161, tdd_percent: 10, harmonics_percent: {2: 3.75, 4: 3.75, 6: 3.75},
       from_order_percent: {2: 7.5, 11: 3.5, 17: 3, 23: 1.25, 35: 0.7}}
    - {below_ratio: 25, tdd_percent: 1.5, harmonics_percent: {2: 0.5, 4: 0.5, 6: 0.5},
       from_order_percent: {2: 1, 11: 0.5, 17: 0.38, 23: 0.15, 35: 0.1}}
    - {below_ratio: 50, tdd_percent: 2.5, harmonics_percent: {2: 1, 4: 1, 6: 1},
       from_order_percent: {2: 2, 11: 1, 17: 0.75, 23: 0.3, 35: 0.15}}
    - {tdd_percent: 3.75, harmonics_percent: {2: 1.5, 4: 1.5, 6: 1.5},
       from_order_percent: {2: 3, 11: 1.5, 17: 1.15, 23: 0.45, 35: 0.22}}
statistics:
  share_percent: 95
  also: [{criteria: [currents], share_percent: 99, factor: 1.5}]
  note: Its daily rule for three-second values is beyond a series of steady states.
