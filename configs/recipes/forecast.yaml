# What `stepwatch forecast` changes in task.yaml. A recipe given with --recipe is laid over both.
# `effort` also multiplies the training steps of the dynamics. `tracker` and `refit` play no part.

network:
  window: 10
  latent: 8           # the channels are decoded from it: raise it where many of them move independently

encoder:
  steps: 400          # few, because a forecast trains three encoders
  batch: 128
  learning_rate: 0.004
