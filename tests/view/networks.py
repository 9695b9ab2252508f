"""This module has a network for the tests of the picture and of the live page."""

# If the page treated this node name as markup, its script would run and change the title.
HOSTILE_NAME = "<img src=x onerror=document.title=1>"
TRIANGLE = (
    f"hosts: [h1, '{HOSTILE_NAME}']\nrouters: [a, b, c]\nlinks: [[a, b], [b, c], [c, a], [h1, a], "
    f"['{HOSTILE_NAME}', b]]"
)
