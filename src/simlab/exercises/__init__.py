"""Exercises in a notebook that tell a participant whether an answer is right."""
