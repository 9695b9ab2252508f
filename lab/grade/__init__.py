"""This package grades a class. It turns a download of submissions into grades and reports.

`lms/` finds each student's files in the download. `session.py` decides which submissions need
grading, and `grader.py` builds and checks each of those. `result_store.py` keeps the results.
`tables.py`, `summary.py` and `upload/` then write the files for the teacher.
"""
