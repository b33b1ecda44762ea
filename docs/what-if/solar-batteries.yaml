scale: {solar: 2}
add_batteries:
  - {bus: [212, 313, 314, 320], power_mw: 1000, hours: 4}  # at the buses with most solar
