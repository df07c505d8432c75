# The hybrid that solves the most problems in the least time: start here.
extends: filter
presolve: reductions
scaling: natural
initialization: {max_product: 1.0e+5}
barrier: {type: adaptive, nonconvex_error_share: 0.1, local_error: 0.01}
step:
  convexification: {type: adaptive, count_barrier: false, negligible: 1.0e-3, blocked_threshold: 0.2}
  negative_curvature: true
  large_multiplier: 1.0e+4
globalization:
  max_infeasibility_growth: 5
  search: {type: damped_newton, max_length: 64, quartic_tolerance: 0.003}
multipliers: {max_lead: 10, balance: true}
hessian:
  rebuilt_up_to: 50
  partitioned: true
# A stall goes first to restoration, the innermost recovery, and then to a trust-region method.
# The problem is rescaled whenever its first scaling no longer fits.
recovery:
  type: rescaling
  growth: 100
  max_multiplier: 1.0e+5
  warm_patience: 3
  first:
    type: handover
    patience: 1000
    retry_if_worse: true
    first:
      type: restoration
      patience: 8
      max_escapes: 3
      step: {convexification: {fading: 0.3, count_barrier: false, negligible: 1.0e-3, blocked_threshold: 0.2}}
    gentle: relaxation
