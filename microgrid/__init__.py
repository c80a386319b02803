"""What every part shares: the site, signal names, frames and recordings."""
