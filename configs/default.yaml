# The hybrid that solves the most problems in the least time: start here.
extends: filter
barrier: adaptive
step:
  convexification: adaptive
  negative_curvature: true
globalization:
  search:
    max_length: 64
recovery:
  type: handover
  first: {type: restoration, patience: 5}
  patience: 1000
