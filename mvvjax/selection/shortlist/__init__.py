"""`shortlist`: sets of views are ranked by an estimate, and the most promising few are allocated."""
