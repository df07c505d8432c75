# A primal-dual regularized Newton method on the augmented Lagrangian (Griva, Shanno, Vanderbei and Benson).
barrier: residual
step: {type: newton, shift_slacks: false}
globalization:
  type: augmented_lagrangian
  pure_step_decrease: 0.9
  search: {type: line_search, min_ratio: 1.0e-4, corrections: 0}
multipliers: first_order
recovery: none
