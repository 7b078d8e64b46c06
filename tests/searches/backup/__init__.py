"""Search for a run in mode `backup` that is OK or proved, and is later unsafe."""
