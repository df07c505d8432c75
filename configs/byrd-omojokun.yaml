# A trust-region interior-point method with composite steps (Byrd, Hribar and Nocedal).
barrier: monotone
step: composite
globalization:
  type: exact_penalty
  search:
    type: trust_region
    corrections: 1
    restart_radius: 1.0
multipliers: step
recovery: restoration
