# Hybrid: the default's steps under an exact penalty with memory, for narrow curved valleys.
extends: default
globalization:
  type: exact_penalty
  memory: 3
  search: {max_length: 64}
