# Hybrid: an interior-point trust region with nearly exact steps, under a filter. Its moves stay local.
extends: filter
step:
  type: composite
  tangential: {solver: more_sorensen}
globalization:
  search: {type: trust_region, restart_radius: 1}
recovery: {patience: 10}
