"""What `scripts/docs` needs to build the manual as a site."""
