"""From SymPy to running code: lower (graph), print (printers), assemble (sources), build."""
