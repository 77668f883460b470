"""Examples. From the checkout: `scripts/example NAME [--small] [--plot FILE]`."""
