title: A folder of release 0.2.0
problems: [hs71, maratos]
classes: {files: [models/parabola.nl]}
base: filter
vary:
  step: [base, cubic]
configs:
  hasty: {extends: filter, recovery: {type: handover, patience: 1}}
peers: [ipopt]
max_iterations: 12
