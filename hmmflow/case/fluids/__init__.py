"""The fluid models, one to a file. `models` lists them."""
