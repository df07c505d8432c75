# As pdbtr, with shifted inequalities and backtracking (Huang, Algorithm 5.3).
extends: pdbtr
formulation: shifts
globalization:
  search: {type: backtracking_trust_region, min_ratio: 0.01, boundary: backtrack, corrections: 0}
