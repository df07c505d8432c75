# As pdb, with shifted inequalities in place of slacks (Huang, Algorithm 5.1).
extends: pdb
formulation: shifts
barrier: {initial_shift: 1}
