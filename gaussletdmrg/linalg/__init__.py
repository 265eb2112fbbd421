"""Dense numerics that know no physics."""
