"""Gausslet bases: they make matrices, and know nothing of tensors."""
