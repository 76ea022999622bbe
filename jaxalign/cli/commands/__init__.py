"""A module for each command, which turns its options into a job's arguments and writes the results."""
