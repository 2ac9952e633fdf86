"""How a law depends on the temperature and the pressure."""
