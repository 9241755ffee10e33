# The default for a robot that repeats a job. wear.yaml explains the fields.

effort: 1
refit: true

network:
  scaling: standard
  window: 4
  latent: 8
  tokens: window
  width: 32
  layers: 1
  heads: 8
  dropout: 0

losses:
  reconstruction: 20
  triplet: 0.7
  prototype: 0.3
  order: 1
  margin: 0.3
  near: 0.1
  anchors: 0.04
  other_runs: 0
  warm_up: 0.2

encoder:
  steps: 800
  batch: 256
  learning_rate: 0.002

tracker:
  steps: 900          # of the network that tells places apart; the head and the skip network scale with it
  batch: 512
  learning_rate: 0.01
  width: 64           # of its hidden layers, which are never linear: 0 counts as 1
  reads: [compass, sensors]
