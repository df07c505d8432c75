# A line search on the shifted primal-dual penalty-barrier function (Huang, Algorithm 4.2).
barrier: shifted
step: newton
globalization:
  type: penalty_barrier
  search: {type: line_search, min_ratio: 0.01, boundary: backtrack, corrections: 0}
recovery: none
