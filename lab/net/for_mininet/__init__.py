"""This package offers Mininet's prompt on a lab, and the lab's own router in Mininet scripts."""
