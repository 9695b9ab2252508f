EVIL = "<img src=x onerror=document.title=1>"
TRIANGLE = (
    f"hosts: [h1, '{EVIL}']\nrouters: [a, b, c]\nlinks: [[a, b], [b, c], [c, a], [h1, a], "
    f"['{EVIL}', b]]"
)
