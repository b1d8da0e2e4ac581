"""What a modeller does after the fit."""
