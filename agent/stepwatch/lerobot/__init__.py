"""Joins stepwatch to LeRobot. Only `processor` needs the lerobot package."""
