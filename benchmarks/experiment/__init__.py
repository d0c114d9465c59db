"""The experiment of the paper's Section 3: distances computed against relative error."""
