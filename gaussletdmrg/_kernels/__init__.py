"""Compiled hot loops. Private: the layers above wrap them."""
