"""The network of stations, and its three outward forms: a file, a mapping and a graph."""
