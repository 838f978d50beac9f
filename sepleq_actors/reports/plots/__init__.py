"""Figures, and the descriptions of charts that the HTML report shares with them."""
