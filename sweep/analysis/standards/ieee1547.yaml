name: IEEE 1547-2018
note: >-
  Here tdd is the total rated-current distortion. The standard leaves out the current that the
  grid's own distortion drives, which these results include.
h_max: 50
currents:
  base: rated
  tdd_percent: 5
  harmonics_percent: {2: 1, 4: 2, 6: 3}
  from_order_percent: {2: 4, 11: 2, 17: 1.5, 23: 0.6, 35: 0.3}
statistics: {share_percent: 100}
