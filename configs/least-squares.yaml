# For fits: Levenberg and Marquardt's method with bounds and constraints, which needs few Jacobians.
extends: sqp
scaling: {max_spread: 1.0e+6}
step: levenberg_marquardt
globalization:
  search: refitting_trust_region
recovery:  # A fit may crawl along a valley for long, and no other method would be quicker there.
  first: {patience: null, keep_feasible: true}
