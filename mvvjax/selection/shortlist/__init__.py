"""`shortlist`: sets of views are ranked by an estimate, and the few that could win are allocated."""
