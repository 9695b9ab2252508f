description: Three switches in a loop, each with one host
hosts: [h1, h2, h3]
switches: [s1, s2, s3]
links:
  - [h1, s1]
  - [h2, s2]
  - [h3, s3]
  - [s1, s2]
  - [s2, s3]
  - [s3, s1]
