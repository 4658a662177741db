"""What training looks at: generated scenes, and the three renderers that make clips of them."""
