"""Checks of the product that are too slow for the tests, or need more than Python."""
