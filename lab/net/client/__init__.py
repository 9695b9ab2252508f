"""Starting a lab, driving it, waiting for it and ending it. `lab.Lab` is the front."""
