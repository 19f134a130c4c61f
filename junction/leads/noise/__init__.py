"""The noise of a lead that is not simply thermal: other occupations, and changing temperatures."""
