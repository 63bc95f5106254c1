"""Recordings of real runs of Node programs: every input of every node, to be run again exactly."""
