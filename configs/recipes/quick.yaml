# A rough model in a few seconds, for a first look at new recordings. The demo uses it.

effort: 0.2
refit: false
