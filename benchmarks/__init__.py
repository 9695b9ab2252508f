"""This package measures the lab's speed and memory use.

Each result is compared with a baseline from the same run. docs/performance.md has the results.
"""
