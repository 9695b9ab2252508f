"""This package defines how clients find a lab's supervisor, and what they send to each other."""
