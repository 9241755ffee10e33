# The paper's picture: from a single sample, the radius names the operating condition and the angle the wear.
# The default has the same rings, and a steadier angle from its longer window.

network:
  window: 1
