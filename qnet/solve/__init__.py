"""Which solver takes which model, how its answer becomes a result, and how far that can be trusted."""
