"""Tables, figures and a page from the results of many jobs."""
