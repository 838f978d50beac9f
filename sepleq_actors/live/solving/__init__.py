"""What only a live solver needs: answers, rest, state files and a monitor."""
