format_version: 1
title: The presets
description: Each preset on 104 Hock-Schittkowski problems.
problems:  # 104 of Hock and Schittkowski's "Test Examples for Nonlinear Programming Codes", from CUTEst
  - cutest: ["HS[1-9]", "HS[1-47][0-9]", "HS5[0-79]", "HS6[0-6]", "HS8[01346]", "HS9[35-9]", "HS10[0-9]",
             "HS11[1-46-9]"]
configs: [default, filter, byrd-omojokun, quasi-tangential, arcbip, affine-scaling, regularized-newton,
          pdb, pdbtr, pdb-shifts, pdbtr-shifts, adaptive-funnel, nonmonotone-penalty, trust-filter,
          sqp, filter-sqp]
peers: [ipopt]
count_handover: true  # These are whole solvers.
time_limit: 10
max_iterations: 3000
