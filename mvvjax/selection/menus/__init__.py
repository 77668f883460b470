"""What can be sent and how each user can be served, with the rate, cost and quality of each."""
