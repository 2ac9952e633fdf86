"""Looking after a store: packing, merging, pruning and repairing it."""
