"""Tables, a page and a dashboard from the results of many jobs."""
