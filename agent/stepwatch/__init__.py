"""Progress, phase and remaining life from sensor readings."""
