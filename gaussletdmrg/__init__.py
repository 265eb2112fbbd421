"""DMRG for atoms in the angular-gausslet basis."""
