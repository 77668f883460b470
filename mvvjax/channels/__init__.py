"""Fading laws, drops and TR 38.901's path loss, recordings and quantising."""
