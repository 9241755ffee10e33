"""The STEP encoder: scaling, network, losses, and the compass."""
