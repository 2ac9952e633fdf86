"""Files for other programs: spreadsheets, ParaView, RepTate and RheoTool."""
