"""Grading a class: from a folder of submissions to a gradebook."""
