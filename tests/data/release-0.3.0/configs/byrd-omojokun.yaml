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
  type: monotone
  min_boundary_fraction: 0.99
  damping: 1e-05
  initial: 0.1
  tolerance_factor: 10.0
  linear_factor: 0.2
  power: 1.5
  typical_multiplier: 100.0
step:
  type: composite
  normal:
    type: trust_region
    keep_inside: true
    retry_below: 0.1
    scaled: true
    share: 0.8
    solver: dogleg
  tangential:
    type: trust_region
    keep_inside: true
    retry_below: 0.1
    solver:
      type: projected_cg
      tolerance: 0.0001
      max_iterations: 200
      factorize: true
    shares_radius: true
  coupled: true
globalization:
  type: exact_penalty
  search:
    type: trust_region
    min_ratio: 1e-08
    initial_radius: 1.0
    max_radius: 1e+20
    restart_radius: 1.0
    corrections: 1
    correction_decrease: 0.99
    boundary: fraction
    flat_change: 1e-10
    good_ratio: 0.7
    poor_ratio: 0.0
    growth: 3.0
    shrinkage: 0.3
    min_cut_share: 0.1
    interpolate: false
    max_interpolated_factor: 100.0
  memory: 0
  initial_penalty: 1.0
  normal_share: 0.3
  min_growth: 1.5
  decay: 0.5
  reset_slacks: true
  max_infeasibility: 10000.0
multipliers:
  type: step
  whole_step: false
  max_deviation: 10000000000.0
  max_lead:
  balance: false
hessian:
  type: auto
  dense_up_to: 300
  rebuilt_up_to: 0
  partitioned: false
recovery:
  type: restoration
  decrease: 0.9
  repeat_power: 4.0
  min_decrease: 0.001
  max_multiplier: 1000.0
  patience:
  crawl: 0.02
  min_slow_violation: 0.0001
  max_escapes: 0
  barrier:
    type: feasibility
    max_mu_share: 0.001
    tolerance_factor: 10.0
    linear_factor: 0.1
  step:
    type: newton
    convexification:
      type: adaptive
      first_shift: 0.0001
      min_shift: 1e-20
      max_shift: 1e+40
      decrease: 0.3333333333333333
      increase: 8.0
      first_increase: 100.0
      damping_threshold: 0.2
      fading: 0.1
      max_decreases: 4
      max_violation: 0.0001
      count_barrier: true
      negligible: 0.0
      blocked_threshold: 0.0
    solver:
      type: auto
      tolerance: 0.1
      power: 0.5
      max_iterations: 1000
    shift_slacks: true
    shift_only_x: false
    dependent_rows: 1e-08
    min_delta: 1e-12
    large_multiplier:
    negative_curvature: true
    curvature_length: 0.1
  globalization:
    type: augmented_lagrangian
    search:
      type: line_search
      min_ratio: 0.0001
      initial_radius: 1.0
      max_radius: 1e+20
      restart_radius: 0.0
      corrections: 4
      correction_decrease: 0.99
      boundary: fraction
      flat_change: 1e-10
      factor: 0.5
      radius_growth: 4.0
      max_length: 1.0
      quartic_tolerance: 0.0
    memory: 0
    pure_step_decrease:
    initial_penalty: 1.0
    decay: 0.5
    persist: false
  multipliers:
    type: step
    whole_step: false
    max_deviation: 10000000000.0
    max_lead:
    balance: false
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
  confirm_infeasibility: false
  unbounded: 1e+20
linear_solver:
  type: auto
  residual_tolerance: 1e-10
  max_refinements: 15
  max_dense_order: 90
  heavy_fill: feral
