# An affine-scaling trust-region method with nonmonotone backtracking on Fletcher's penalty (Zhu).
barrier: affine
step:
  type: composite
  coupled: false
  normal: {type: trust_region, share: 1, keep_inside: false}
  tangential: {type: trust_region, shares_radius: false, keep_inside: false}
globalization:
  type: fletcher
  memory: 4
  decay: 1
  search: {type: backtracking_trust_region, boundary: step_back, corrections: 0}
multipliers: least_squares
recovery: none
