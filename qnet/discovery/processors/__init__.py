"""Finding the processors that a log's stations share, and how busy they were."""
