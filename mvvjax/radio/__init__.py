"""What a transmission delivers and what it costs: the rate law, the best power, its limits and the repair."""
