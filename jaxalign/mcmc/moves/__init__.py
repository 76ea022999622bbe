"""The moves of the Markov chain on trees and histories, one in each file."""
