# The most robust and the fastest hybrid that we have found.
extends: filter
barrier: adaptive
step: {negative_curvature: true, skip_zero: true}
globalization: {search: {max_length: 64}}
recovery: {type: handover, first: {patience: 10}}
