"""Solutions, forces and flow rates, and their errors."""
