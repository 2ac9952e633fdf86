"""From samples of steady shear to a stress law, and which sample to ask for next."""
