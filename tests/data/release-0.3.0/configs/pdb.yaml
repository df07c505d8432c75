format_version: 1
presolve: none
formulation: slacks
scaling:
  type: gradient
  max_gradient: 10.0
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
  type: shifted
  initial_shift: 0.0001
  initial_penalty: 0.01
  warm_limit: 0.0001
  initial_target: 1000.0
  initial_tolerance: 0.5
  decrease: 0.5
  max_estimate: 1000000.0
  boundary_fraction: 1.0
  always_update_estimates: false
step:
  type: newton
  convexification:
    type: inertia_correction
    first_shift: 0.0001
    min_shift: 1e-20
    max_shift: 1e+40
    decrease: 0.3333333333333333
    increase: 8.0
    first_increase: 100.0
  solver:
    type: auto
    tolerance: 0.1
    power: 0.5
    max_iterations: 1000
  shift_slacks: false
  shift_only_x: true
  dependent_rows: 1e-08
  min_delta: 1e-12
  large_multiplier:
  negative_curvature: false
  curvature_length: 0.1
globalization:
  type: penalty_barrier
  search:
    type: line_search
    min_ratio: 0.01
    initial_radius: 1.0
    max_radius: 1e+20
    restart_radius: 0.0
    corrections: 0
    correction_decrease: 0.99
    boundary: reject
    flat_change: 1e-10
    factor: 0.5
    radius_growth: 4.0
    max_length: 1.0
    quartic_tolerance: 0.0
  memory: 0
  reset_slacks: true
  persist: true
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
