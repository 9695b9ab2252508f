"""The side that runs the script. It changes Mininet and Python, so it is a process of its own."""
