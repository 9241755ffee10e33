"""A simulated fleet and arm, taken from training to a live screen without data, network or broker."""
