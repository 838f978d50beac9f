"""Problems and graphs, as arrays."""
