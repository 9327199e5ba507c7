"""What all families do with data: noise, calibration, outliers and simulation."""
