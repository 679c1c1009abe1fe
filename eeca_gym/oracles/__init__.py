"""What could have been earned. Every score is a share of this, and no policy can influence it."""
