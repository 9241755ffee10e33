"""What is normal for a machine, and how far a unit has moved from it."""
