format_version: 1
title: What each setting of the default gains
description: The preset default with one setting at a time switched off, on easy and on hard CUTEst problems.
base: default
design: one_at_a_time
count_handover: true  # These are whole solvers.
repeats: 0
time_limit: 10
max_iterations: 1200
vary:
  presolve: [none]
  scaling: [gradient]
  initialization.max_product: [null]
  barrier: [monotone]
  barrier.nonconvex_error_share: [0]
  barrier.local_error: [0]
  step.convexification: [inertia_correction]
  step.convexification.count_barrier: [true]
  step.convexification.negligible: [0]
  step.convexification.blocked_threshold: [0]
  step.negative_curvature: [false]
  step.large_multiplier: [null]
  globalization.max_infeasibility_growth: [null]
  globalization.search: [{type: line_search, max_length: 64, quartic_tolerance: 0.003}]
  globalization.search.max_length: [1]
  globalization.search.quartic_tolerance: [0]
  multipliers.max_lead: [null]
  multipliers.balance: [false]
  recovery.max_restarts: [0]
  recovery.growth: [null]
  recovery.max_multiplier: [null]
  recovery.first.patience: [null]
  recovery.first.retry_if_worse: [false]
  recovery.first.gentle: [none]
  recovery.first.first.patience: [null]
  recovery.first.first.max_escapes: [0]
  recovery.first.first.step: [{type: newton, convexification: adaptive, negative_curvature: true}]
problems:
  - cutest: [
      HS1, HS6, HS13, HS15, HS25, HS26, HS27, HS38, HS46, HS47, HS49, HS54, HS57, HS59, HS64, HS70, HS71, HS72,
      HS84, HS93, HS97, HS99, HS101, HS102, HS103, HS104, HS106, HS107, HS108, HS109, HS111, HS114, HS116,
      HS117, HS118, HS119, ACOPR14, AVION2, BATCH, BROWNBSNE, DECONVB, DECONVU, DEMBO7, DISCS, DNIEPER,
      EIGMINA, ELATTAR, GULFNE, HAHN1LS, HALDMADS, HS99EXP, HUMPS, LAKES, LAUNCH, LINSPANH, LOGROS, LUKSAN11,
      MARATOSB, MGH10LS, NYSTROM5, OSCIPANE, PALMER1, PALMER2, PALMER4, POWELLBS, POWELLSG, POWELLSQ, QUARTC,
      ROBOT, SPIRAL, SSCOSINE, SSEBNLN, SWOPF, TRO3X3, TRO4X4, TRO6X2, VANDERM1, VESUVIALS, WATER
    ]
