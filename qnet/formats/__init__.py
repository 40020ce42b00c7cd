"""Converting a model to and from its outward forms: a file, a mapping, a graph, and changes typed as text."""
