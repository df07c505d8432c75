# Adaptive cubic regularization of a composite interior-point step (Pei, Guo and Zhu).
initialization: {slack_push: 1.0}
barrier:
  type: centrality
  min_boundary_fraction: 0.995
  primal_curvature: false
  damping: 0
step:
  type: cubic
  normal: {type: cubic, solver: eigenvalue}
  tangential: {type: cubic, solver: eigenvalue}
globalization:
  type: exact_penalty
  normal_share: 1.0e-4
  decay: 1
  search: {type: cubic_ratio, corrections: 0}
multipliers: least_squares
recovery: none
