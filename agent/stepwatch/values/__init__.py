"""The one meaning of a name, a number, a quality flag, a time and a duration: in files, messages and Python.

Some text can be read in two ways until its source has shown which it means. Readers therefore share a set,
`seen`, of what one source has shown so far.
"""
