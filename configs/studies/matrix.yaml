format_version: 1
title: Every step with every globalization
description: Sixteen pairings on 104 Hock-Schittkowski problems, with and without feasibility restoration.
problems:  # 104 of Hock and Schittkowski's "Test Examples for Nonlinear Programming Codes", from CUTEst
  - cutest: ["HS[1-9]", "HS[1-47][0-9]", "HS5[0-79]", "HS6[0-6]", "HS8[01346]", "HS9[35-9]", "HS10[0-9]",
             "HS11[1-46-9]"]
base: filter
vary:
  step: [newton, composite, cubic, quasi_tangential]
  globalization: [funnel, exact_penalty, fletcher, augmented_lagrangian]
  recovery: [restoration, none]
time_limit: 10
max_iterations: 3000
