# Hybrid: the default's steps under Qiu and Chen's funnel, which keeps the violation from growing.
extends: default
globalization:
  type: funnel
  search: {max_length: 64}
