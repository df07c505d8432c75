# Active-set SQP with a line search: for expensive functions, good starts, and loops of warm-started solves.
presolve: reductions
scaling: natural
initialization: {gap_multiplier: 1.0e-8, keep_feasible: true}  # No bound is expected to be active at first.
barrier: none
step:
  type: sqp
  convexification: adaptive
globalization:
  type: filter
  max_infeasibility_growth: 5
  search: {type: line_search, max_length: 64, quartic_tolerance: 0.003}
hessian: {rebuilt_up_to: 50, partitioned: true}
recovery:  # As in `default`, but restoration takes SQP steps. Only the last resort is an interior method.
  type: rescaling
  growth: 100
  first:
    type: handover
    patience: 500
    retry_if_worse: true
    first:
      type: restoration
      patience: 8
      max_escapes: 3
      barrier: none
      step: {type: sqp, box: true}  # With no objective, nothing else keeps a step short.
      globalization: exact_penalty
