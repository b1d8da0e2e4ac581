"""The studies of Hess and Train (2009, 2011), and one that compares their estimator with Bayes."""
