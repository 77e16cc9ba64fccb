"""Programs that the cases time, each in a process of its own. Those of peers run in the peers' environment."""
