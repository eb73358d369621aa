"""The Solution object, with its scores, its verdict, its files and its pictures."""
