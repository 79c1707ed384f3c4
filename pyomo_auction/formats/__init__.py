"""Problems from files and to files, one module per format."""
