"""What a run is and what it keeps: its job, ledger, measurements and progress."""
