"""What a site works out from a model beside training: its curvature, and its test rows' scores."""
