"""The command line: parse, call a driver, print."""
