"""This package starts, controls, waits for and removes a lab. Its public class is `lab.Lab`."""
