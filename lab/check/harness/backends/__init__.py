"""These backends run a device in a lab, in userspace with no privileges, or in memory."""
