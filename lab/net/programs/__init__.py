"""Running a router as a process, and serving one by VNS. Neither needs a namespace."""
