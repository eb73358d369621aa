"""What is solved: a law, initial data, a domain and a boundary, and their scaled form."""
