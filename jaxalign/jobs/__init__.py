"""What each command does, and every choice that the user leaves open."""
