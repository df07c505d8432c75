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
  first_gap:
  gap_multiplier: 1.0
  max_product:
  max_multiplier: 1000.0
  tie_multipliers: false
  central_mu:
  warm_push: 1e-09
  keep_feasible: false
barrier:
  type: affine
  boundary_fraction: 0.995
  max_rounds: 10
  curb_all_bounds: true
step:
  type: composite
  normal:
    type: affine
    keep_inside: false
    retry_below: 0.1
    scaled: true
    share: 1.0
    solver:
      type: more_sorensen
      tolerance: 1e-06
      max_factorizations: 30
      within_radius: true
  tangential:
    type: trust_region
    keep_inside: false
    retry_below: 0.1
    solver:
      type: more_sorensen
      tolerance: 1e-06
      max_factorizations: 30
      within_radius: true
    shares_radius: false
  coupled: false
globalization:
  type: fletcher
  search:
    type: armijo_trust_region
    min_ratio: 1e-08
    initial_radius: 1.0
    max_radius: 1e+20
    restart_radius: 0.0
    corrections: 0
    correction_decrease: 0.99
    boundary: step_back
    flat_change: 1e-10
    good_ratio: 0.7
    growth: 3.0
    shrinkage: 0.3
    min_cut_share: 0.1
    interpolate: false
    max_interpolated_factor: 100.0
    factor: 0.5
    from_step_size: true
    poor_ratio: 0.1
  memory: 4
  initial_penalty: 1.0
  min_increase: 0.1
  update: bound
  decay: 1.0
  normal_curvature: differences
  descent_test: true
  only_within_radius: true
  slope_share: 0.3
  model_share: 0.1
  bound_margin: 0.01
  norm_iterations: 5
  min_curvature: 0.01
  scaled_norms: false
  squared_violation: true
  revalue_past: false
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
