"""F, F'(x)h and F'(x)*w on DOLFINx. Internal: programs use the names in `resesop`."""
