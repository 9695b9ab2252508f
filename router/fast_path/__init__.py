"""Speed code."""
