"""From a log to a model: visits, then a clock, routes and servers, then the model against the log."""
