"""This package observes a running lab: packet traces, captures, pings and the lab's status."""
