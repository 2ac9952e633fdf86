"""A law with memory, from the samples of MD."""
