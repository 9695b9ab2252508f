"""Where a device runs: in a lab, in userspace with no privileges, or in memory."""
