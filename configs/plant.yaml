# yaml-language-server: $schema=../docs/schemas/case.json
# A plant behind its own transformer: drives, office electronics, and a capacitor bank that
# resonates near order 7. The figures are typical, not those of a real place.
name: plant
frequency_hz: 50
h_max: 49

sources:
  grid:
    node: mv
    z_sc_ohm: 3.2
    harmonics:
      - {order: 5, percent: 1.5, angle_deg: 180}

transformers:
  station: {from: mv, to: busbar, s_kva: 1000, v_from_kv: 20, v_to_kv: 0.4, uk_percent: 6, load_loss_kw: 10, vector_group: Dyn5}

line_types:
  cable: {r1_ohm_per_km: 0.125, r0_ohm_per_km: 0.5, l1_mh_per_km: 0.25, l0_mh_per_km: 1.0}

lines:
  to_hall: {from: busbar, to: hall, type: cable, length_m: 80}
  to_office: {from: busbar, to: office, type: cable, length_m: 120}

loads:
  motors: {node: busbar, p_kw: 350, pf: 0.8, series_share: 0.5}

shunts:  # with detuning_percent: 7, the resonance moves below order 5
  bank: {node: busbar, connection: delta, capacitor_kvar: 250, r_ohm: 0.02}

rectifiers:
  compressor: {node: busbar, rated_kw: 160, choke_percent: 4, p_kw: 140}
  pumps: {node: hall, rated_kw: 30, choke_percent: 3, p_kw: 22, scale: 3}
  conveyor: {node: hall, l_mh: 0.3, r_ohm: 0.02, l_dc_mh: 0.5, c_uf: 3300, p_kw: 25}
  computers: {node: office, phases: a, l_mh: 2, r_ohm: 1.5, c_uf: 220, p_kw: 0.15, scale: 30}
