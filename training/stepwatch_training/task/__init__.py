"""The `task` kind: a robot does a job again and again, and its pace is a nuisance."""
