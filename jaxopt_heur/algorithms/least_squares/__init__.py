"""The search behind `fit` and `least_squares`: Levenberg-Marquardt descents from chosen starts."""
