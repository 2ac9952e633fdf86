"""Flow curves as rheometers and spreadsheets write them. `read.read_flow_curve` is the entry."""
