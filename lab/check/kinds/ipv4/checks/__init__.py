"""The checks of an IPv4 router, one file for each subject."""
