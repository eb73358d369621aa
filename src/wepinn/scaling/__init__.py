"""A problem on the unit box, as training sees it: frames, scaled laws and fronts."""
