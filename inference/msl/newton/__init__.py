"""The default search for three or more tastes that vary between respondents."""
