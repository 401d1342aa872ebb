"""The viscous and Brinkman terms on each cell, from whichever source suits the cell."""
