"""Words, markup and charts that the commands, the fleet view and the training report share."""
