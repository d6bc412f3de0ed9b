"""Reads tables as people save them: requests, histories and samples."""
