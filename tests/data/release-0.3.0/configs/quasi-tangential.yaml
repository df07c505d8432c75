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
  type: quasi_tangential
  coupled: true
  normal:
    type: least_norm
    scaled: false
    power: 1.0
    max_stretch: 1000000.0
    max_weight: 1e+20
    stationary_slope: 1e-08
  tangential:
    type: penalized
    initial_nu: 1e-06
    restart: true
    decrease: 0.5
    share: 0.01
    small_nu: 1e-08
    room_factor: 1.0
    max_divisor: 10000.0
    min_nu: 1e-100
    min_curvature: 1e-08
    first_shift: 0.0001
    shift_increase: 8.0
    shift_decrease: 3.0
globalization:
  type: funnel
  search:
    type: line_search
    min_ratio: 1e-08
    initial_radius: 1.0
    max_radius: 1e+20
    restart_radius: 0.0
    corrections: 0
    correction_decrease: 0.99
    boundary: fraction
    flat_change: 1e-10
    factor: 0.5
    radius_growth: 4.0
    max_length: 1.0
    quartic_tolerance: 0.0
  switching_factor: 0.01
  switching_power: 2.0
  narrowing: 0.9
  old_weight: 0.5
  max_first_width: 10.0
  typical_multiplier: 100.0
multipliers:
  type: step
  whole_step: true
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
