"""A digest with its columns: merging it, fitting it, and its saved form."""
