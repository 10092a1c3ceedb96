"""The command line: its arguments, the run, and messages that speak of flags."""
