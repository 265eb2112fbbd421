"""States, operators, gates and measurements."""
