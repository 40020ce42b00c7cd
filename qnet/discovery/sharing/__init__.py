"""How much of a log's time was computing on a shared processor, and how much was lost to sharing it."""
