"""Examples. From the checkout: `PYTHONPATH=scripts .venv/bin/python -m examples.NAME [--small] [--plot P.png]`."""
