"""Problems as networkx graphs, and graphs as problems."""
