format_version: 1
presolve: none
formulation: slacks
scaling:
  type: gradient
  max_gradient: 100.0
  min_gradient: 0.0001
  min_factor: 1e-08
  max_factor: 1000000000000.0
initialization:
  type: interior
  push: 0.01
  box_fraction: 0.01
  slack_push: 0.01
  first_gap: 1.0
  gap_multiplier: 1.0
  max_product:
  max_multiplier: 1000.0
  tie_multipliers: false
  central_mu: 1.0
  warm_push: 1e-09
  keep_feasible: false
barrier:
  type: centrality
  damping: 0.0
  min_boundary_fraction: 0.995
  initial: 1.0
  tolerance_factor: 10.0
  min_ratio: 0.001
  primal_curvature: true
  centering_factor: 0.1
  spread_weight: 0.05
  max_spread: 2.0
step:
  type: cubic
  coupled: true
  normal:
    type: cubic
    keep_inside: true
    retry_below: 0.0
    scaled: true
    share: 0.8
    solver:
      type: eigenvalue
      tolerance: 1e-06
      max_factorizations: 40
      max_order: 60
    weighted: true
  tangential:
    type: cubic
    keep_inside: true
    retry_below: 0.0
    solver:
      type: eigenvalue
      tolerance: 1e-06
      max_factorizations: 40
      max_order: 60
globalization:
  type: exact_penalty
  search:
    type: cubic_ratio
    min_ratio: 1e-08
    initial_radius: 1.0
    restart_radius: 0.0
    corrections: 0
    correction_decrease: 0.99
    boundary: fraction
    flat_change: 1e-10
    poor_ratio: 0.0
    min_cut_share: 0.1
    interpolate: false
    max_interpolated_factor: 100.0
    good_ratio: 0.9
    growth: 20.0
    shrinkage: 0.5
    max_radius: 1e+16
  memory: 0
  initial_penalty: 1.0
  normal_share: 0.0001
  min_growth: 1.5
  decay: 1.0
  reset_slacks: false
  max_infeasibility:
multipliers:
  type: least_squares
  fallback: 0.001
  at_old_point: false
hessian:
  type: auto
  dense_up_to: 300
  rebuilt_up_to: 0
  partitioned: false
recovery: none
termination:
  type: kkt
  tolerance: 1e-08
  max_iterations: 3000
  time_limit:
  max_evaluations:
  constr_viol_tol: 0.0001
  acceptable_tolerance: 1e-06
  acceptable_iterations: 15
  stationary_slope: 1e-06
  confirm_infeasibility: true
  unbounded: 1e+20
linear_solver:
  type: auto
  residual_tolerance: 1e-10
  max_refinements: 15
  max_dense_order: 90
  heavy_fill: feral
