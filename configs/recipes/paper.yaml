# STEP as its paper describes it. The paper leaves `near`, `anchors`, `other_runs` and `steps` open.
# To vary it, write a recipe that begins with `base: paper`.

network:
  scaling: minmax
  window: 10
  latent: 2
  tokens: window
  width: 32
  layers: 4
  heads: 8
  dropout: 0.1
  told_mode: false

losses:
  reconstruction: 1
  reconstruction_per: window  # the squared norm of a window's error, where the default is per value
  triplet: 0.7
  prototype: 0.3
  order: 0
  rings: 0
  margin: 1
  near: 0.3                   # with 0.1, the angle follows time less closely
  other_runs: 0.5
  warm_up: 0                  # the paper warms up from a latent of 4: give it 0.2 there

encoder:
  steps: 2000
  batch: 128
  learning_rate: 0.003

tracker:
  reads: [compass]
