# A baseline of the paper: the same network as a plain autoencoder.

base: paper

losses:
  triplet: 0
  prototype: 0
