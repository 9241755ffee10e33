"""What the trackers of both kinds share."""
