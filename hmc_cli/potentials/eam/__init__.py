"""Embedded-atom metals and alloys, from a funcfl, setfl or Finnis-Sinclair file."""
