format_version: 1
title: nlpkit and its peers
description: The default solver, Ipopt, Uno and SciPy on 104 Hock-Schittkowski problems.
problems:  # 104 of Hock and Schittkowski's "Test Examples for Nonlinear Programming Codes", from CUTEst
  - cutest: ["HS[1-9]", "HS[1-47][0-9]", "HS5[0-79]", "HS6[0-6]", "HS8[01346]", "HS9[35-9]", "HS10[0-9]",
             "HS11[1-46-9]"]
configs: [default]
peers: [ipopt, uno, trust-constr, slsqp]
time_limit: 10
max_iterations: 3000
