description: The Java learning switch of Wisconsin's CS640
switch: cs640
# These are the course's own marks of 2021.
checks:
  flood-unknown: 3
  learn: 3
  ageing: 3
  line-of-switches: 6
