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
  gap_multiplier: 1e-08
  max_product:
  max_multiplier: 1000.0
  tie_multipliers: false
  central_mu:
  warm_push: 1e-09
  keep_feasible: false
barrier:
  type: none
  reset_slacks: true
step:
  type: sqp
  solver:
    type: auto
    dense_limit: 200
  convexification:
    type: inertia_correction
    first_shift: 0.0001
    min_shift: 1e-20
    max_shift: 1e+40
    decrease: 0.3333333333333333
    increase: 8.0
    first_increase: 100.0
  rounds: 4
  box: true
  elastic: false
  elastic_weight: 100.0
  min_gain: 0.01
  max_multiplier: 100000000.0
globalization:
  type: filter
  search:
    type: trust_region
    min_ratio: 1e-08
    initial_radius: 10.0
    max_radius: 1e+20
    restart_radius: 0.0
    corrections: 4
    correction_decrease: 0.99
    boundary: fraction
    flat_change: 1e-10
    good_ratio: 0.7
    poor_ratio: 0.0
    growth: 2.0
    shrinkage: 0.5
    min_cut_share: 0.1
    interpolate: false
    max_interpolated_factor: 100.0
  max_infeasibility: 10000.0
  max_infeasibility_growth:
  small_infeasibility: 0.0001
  infeasibility_margin: 1e-05
  objective_margin: 1e-08
  switching_factor: 1.0
  infeasibility_power: 1.1
  objective_power: 2.3
  length_safety: 0.05
  max_objective_growth: 100000.0
  memory: 0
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
  max_escapes: 3
  barrier:
    type: none
    reset_slacks: true
  step:
    type: sqp
    solver:
      type: auto
      dense_limit: 200
    convexification:
      type: inertia_correction
      first_shift: 0.0001
      min_shift: 1e-20
      max_shift: 1e+40
      decrease: 0.3333333333333333
      increase: 8.0
      first_increase: 100.0
    rounds: 4
    box: true
    elastic: true
    elastic_weight: 100.0
    min_gain: 0.01
    max_multiplier: 100000000.0
  globalization:
    type: exact_penalty
    search:
      type: trust_region
      min_ratio: 1e-08
      initial_radius: 10.0
      max_radius: 1e+20
      restart_radius: 0.0
      corrections: 4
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
