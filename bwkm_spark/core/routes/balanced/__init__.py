"""What follows the plain fit, where its clusters are not within their size limits."""
