"""A class of people who share notebooks and a closing date."""
