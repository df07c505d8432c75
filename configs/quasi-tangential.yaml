# A trust-funnel line search with quasi-tangential steps (Qiu and Chen).
barrier: monotone
step:
  type: quasi_tangential
  normal: {type: least_norm, scaled: false}
globalization:
  type: funnel
  search: {type: line_search, corrections: 0}
multipliers: {type: step, whole_step: true}
recovery: none
