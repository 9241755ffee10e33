"""Words, markup and charts that the fleet view and the training report share."""
