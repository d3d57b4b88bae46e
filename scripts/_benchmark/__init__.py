"""The toolkit and its peers on the same jobs."""
