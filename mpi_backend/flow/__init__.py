"""Problems on networks, and the residual network that they share with transport."""
