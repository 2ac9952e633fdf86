"""The discrete balances and their Jacobian."""
