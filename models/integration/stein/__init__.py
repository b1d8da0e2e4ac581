"""Importance draws with Stein control variates: each respondent's posterior moments from few draws."""
