"""A model of a right IPv4 router. It shares no code with `router/`, so that they share no bug."""
