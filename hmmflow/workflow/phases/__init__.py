"""The phases of a run: training the law, solving the flow, and summing up."""
