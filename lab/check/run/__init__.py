"""Running checks: on one backend, in a pool of workers, and with a sanitizer."""
