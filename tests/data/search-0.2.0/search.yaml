title: A search of release 0.2.0
problems: [hs71, hs35, maratos]
holdout: [hs6, dice]
base: filter
budget: 3
vary:
  barrier: [base, adaptive]
  hessian: [base, bfgs]
