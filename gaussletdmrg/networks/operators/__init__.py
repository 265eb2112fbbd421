"""Matrix product operators, and the ways to build them."""
