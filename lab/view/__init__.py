"""This package draws a network: as a picture for `lab graph`, and as a live page for `lab view`.

A picture is made in three steps. `layout.py` places the nodes, `captions.py` places their names,
and `picture.py` writes the SVG. For the live page, `server.py` serves the files in `page/`, and
`api.py` answers the page's requests.

The code uses a complex number, x + yj, for a point or a size. So `a - b` is the vector from b to a,
`abs` gives its length, and multiplying by a number of length 1 rotates it. As in SVG, y grows
downwards.
"""
