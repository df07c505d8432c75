# A primal-dual regularized Newton method on the augmented Lagrangian (Griva, Shanno, Vanderbei and Benson).
scaling: {type: gradient, max_gradient: 10}
initialization: {type: interior, tie_multipliers: true}
barrier: {type: residual, initial_penalty: 10, max_mu: null}
step: {type: newton, shift_slacks: false}
globalization:
  type: augmented_lagrangian
  pure_step_decrease: 0.9
  persist: true
  search: {type: line_search, min_ratio: 1.0e-4, corrections: 0}
multipliers:
  type: first_order
  tolerance_factor: 100
  early_only_if_feasible: true
  hold_gaps: true
  fallback: step
recovery: none
# The barrier keeps each slack off its bound, which leaves a slope even at a minimum of the violation.
termination: {type: kkt, confirm_infeasibility: true, stationary_slope: 1.0e-4}
