"""This package writes an assignment as files: the handout for students, and the autograder."""
