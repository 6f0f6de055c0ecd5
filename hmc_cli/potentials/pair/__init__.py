"""Any pair potential, from a formula or a table."""
