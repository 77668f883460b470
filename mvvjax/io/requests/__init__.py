"""Requests files: the view that each user wants in each draw of a sweep."""
