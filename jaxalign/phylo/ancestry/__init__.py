"""Ancestors and their indels, summarised from draws of histories."""
