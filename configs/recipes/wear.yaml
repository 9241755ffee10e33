# The default for a machine that ages. A recipe of your own needs only the fields that it changes.
# A line such as `base: paper` makes it change that bundled recipe instead.

effort: 1             # multiplies the steps of both the encoder and the tracker
refit: true           # once validated, the tracker learns from all runs; with false, a fifth stays unseen by it

network:
  scaling: per_mode   # per_mode: within each operating condition, with heavy tails tamed; or standard, minmax
  window: 10          # steps that the encoder sees at once; shortened where runs are very short
  latent: 8           # the size of z, from 2 to 32; its first two values make the compass
  tokens: window      # window: the whole window is one token; step: a token for each step
  width: 32
  layers: 1
  heads: 8
  dropout: 0
  told_mode: true     # the network is told the operating condition, which scaling hides and `rings` needs

losses:
  reconstruction: 20  # on the mean squared error of the rebuilt window
  triplet: 0.7        # steps that are near in time point the same way, and others do not
  prototype: 0.3      # runs start at (1, 0, ...) and end at (0, 1, ...)
  order: 3            # the later of two steps has the larger angle
  margin: 0.3         # of the triplet, in cosine
  near: 0.1           # how far apart near steps may be: below 1 a share of a typical run, else steps
  anchors: 0.04       # how much of each end of a run is anchored, in the same way; 0 for none
  other_runs: 0       # the share of the triplet's negatives that come from another run
  warm_up: 0.2        # the share of training over which the triplet and prototype weights grow
  rings: 20           # where there are several operating conditions, the radius is 1 in the first, 1.25 in the next
  soft_contrast: 0    # the SoftCLT loss
  reconstruction_per: value  # or window: the error is summed over the window, not averaged

encoder:
  steps: 700
  batch: 128
  learning_rate: 0.005

tracker:
  steps: 2000         # of its networks, from 100 failures on; down to a third with fewer
  batch: 192
  learning_rate: 0.01
  width: 32           # of their hidden layers; 0 makes them linear
  reads: [compass, sensors]  # with `compass` alone it reads the whole latent, and nothing else but age
