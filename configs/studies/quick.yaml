format_version: 1
title: Which step, and which globalization?
description: Three steps with two globalizations, beside Ipopt, on 39 Hock-Schittkowski problems.
problems: ["cutest:HS[1-9]", "cutest:HS[1-3][0-9]"]
base: filter
vary:
  step: [newton, composite, cubic]
  globalization: [filter, funnel]
peers: [ipopt]
time_limit: 2
max_iterations: 500
