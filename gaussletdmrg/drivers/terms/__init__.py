"""Terms of atoms and traps in the complete basis: their levels, lines and properties."""
