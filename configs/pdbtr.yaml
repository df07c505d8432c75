# A trust region on the shifted primal-dual penalty-barrier function (Huang, Algorithm 4.4).
extends: pdb
step: trust_region_newton
globalization:
  search: {type: trust_region, min_ratio: 0.01, initial_radius: 100, boundary: backtrack, corrections: 0}
