# The default, with a ring on the compass for each operating condition that training discovers.

network:
  told_mode: true   # the network learns the newest sample's condition, which scaling hides from it

losses:
  rings: 20         # the radius is 1 in the first condition, 1.25 in the second, and so on
